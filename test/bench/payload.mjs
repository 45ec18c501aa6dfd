// What the sender puts in a datagram, and the check of what a receiver made of it.
import { closeSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { join } from "node:path";

/** Each datagram holds its number twice. Both places are payload of its first transport packet. */
export const NUMBER_OFFSETS = [100, 180];
export const RTP_BYTES = 12;

const VIDEO_PID = 0x100;
const DATAGRAMS_PER_FRAME = 40;
const FRAMES_PER_GOP = 25;
// One H.264 programme. Each is a pointer byte and a section with its CRC.
const PAT = Buffer.from("0000b00d0001c100000001f0002ab104b2", "hex");
const PMT = Buffer.from("0002b0120001c10000e100f0001be100f00015bd4d56", "hex");
/** A PES header and an access unit delimiter, then the start code of a slice. */
const FRAME_START = Buffer.from("000001e000008000000000000109f000000001", "hex");
const counters = new Map();

function stampPacket(data, at, pid, start) {
  counters.set(pid, ((counters.get(pid) ?? -1) + 1) & 15);
  data.writeUInt32BE(0x47000010 + (start ? 0x400000 : 0) + (pid << 8) + counters.get(pid), at);
  data.fill(0xff, at + 4, at + 188);
  start?.copy(data, at + 4);
}

/** An RTP header and seven packets of a stream whose keyframes can be found only by reading the video. */
export function stampTransportStream(data, at, number) {
  data.writeUInt32BE(0x80210000 + (number & 0xffff), at);
  const frame = number / DATAGRAMS_PER_FRAME;
  const key = frame % FRAMES_PER_GOP === 0;
  for (let packet = 0; packet < 7; packet++) {
    const place = at + RTP_BYTES + packet * 188;
    if (key && packet === 1) stampPacket(data, place, 0, PAT);
    else if (key && packet === 2) stampPacket(data, place, 0x1000, PMT);
    else if (packet !== 3 || !Number.isInteger(frame)) stampPacket(data, place, VIDEO_PID);
    else
      stampPacket(
        data,
        place,
        VIDEO_PID,
        Buffer.concat([FRAME_START, key ? Buffer.of(0x65, 0x88) : Buffer.of(0x41, 0x9a)]),
      );
  }
}

export function dataFiles(dir) {
  return readdirSync(dir)
    .filter((name) => !name.startsWith(".") && !name.includes(".aux"))
    .sort()
    .map((name) => join(dir, name));
}

/**
 * Reads every record of the files, and throws unless each is whole and in order. Gives their count, the count of
 * those numbered `first` or higher, and the last write's time.
 */
export function checkRecords(files, size, first = 0) {
  const buffer = Buffer.alloc(size * Math.floor(2 ** 20 / size));
  let [records, fromFirst, last, finishedMs] = [0, 0, -1, 0];
  for (const file of files) {
    finishedMs = Math.max(finishedMs, statSync(file).mtimeMs);
    const fd = openSync(file, "r");
    for (let bytes = readSync(fd, buffer); bytes > 0; bytes = readSync(fd, buffer)) {
      if (bytes % size !== 0) throw new Error(`${file} ends inside a record`);
      for (let at = 0; at < bytes; at += size, records++) {
        const number = buffer.readUInt32BE(at + NUMBER_OFFSETS[0]);
        const whole = buffer[at] === 0x47 && number === buffer.readUInt32BE(at + NUMBER_OFFSETS[1]);
        if (!whole || number <= last) throw new Error(`${file} has a damaged or misplaced record after ${last}`);
        last = number;
        if (number >= first) fromFirst++;
      }
    }
    closeSync(fd);
  }
  return { records, fromFirst, finishedMs };
}
