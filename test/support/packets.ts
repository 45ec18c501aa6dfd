// Builds MPEG-TS, RTP and VDIF by hand.
import { sectionCrc } from "../../src/formats/mpegts/sections.js";

export const VIDEO_PID = 0x100;
const PMT_PID = 0x1000;

/** Makes packets whose continuity counters follow on. */
export function transportStream() {
  const counters = new Map();
  const packet = (pid, payload = [], { start = false, flags = 0, pcr = undefined, scrambled = false } = {}) => {
    const data = Buffer.alloc(188, 0xff);
    const counter = counters.get(pid) ?? 0;
    counters.set(pid, (counter + 1) % 16);
    const adapted = payload.length < 184;
    data.set([0x47, (start ? 0x40 : 0) | (pid >> 8), pid, (scrambled ? 0x80 : 0) | (adapted ? 0x30 : 0x10) | counter]);
    if (adapted) data.set([183 - payload.length, flags | (pcr === undefined ? 0 : 0x10)], 4);
    if (pcr !== undefined) data.writeUIntBE(Math.floor(pcr / 300) * 2 ** 15 + (pcr % 300), 6, 6);
    data.set(payload, 188 - payload.length);
    return data;
  };
  const unit = (pid, bytes, options = {}, firstBytes = 176) => {
    const packets = [packet(pid, bytes.slice(0, firstBytes), { ...options, start: true })];
    for (let at = firstBytes; at < bytes.length; at += 184) packets.push(packet(pid, bytes.slice(at, at + 184)));
    return packets;
  };
  const table = (pid, id, number, body, version) => {
    const length = body.length + 9;
    const bytes = [id, 0xb0 | (length >> 8), length, 0, number, 0xc1 | (version << 1), 0, 0, ...body];
    const crc = Buffer.alloc(4);
    crc.writeUInt32BE(sectionCrc(Uint8Array.from(bytes)));
    return unit(pid, [0, ...bytes, ...crc]);
  };
  return {
    packet,
    /** A PAT and a PMT for each stream type. Program `n` has its one stream on `VIDEO_PID + n`. */
    tables(types = [0x1b], { version = 0, descriptorBytes = 0 } = {}) {
      const programs = types.flatMap((_, n) => [0, n + 1, 0xe0 | (PMT_PID >> 8), n]);
      const descriptors = [0xf0 | (descriptorBytes >> 8), descriptorBytes, ...Array(descriptorBytes).fill(1)];
      return [
        ...table(0, 0, 1, programs, version),
        ...types.flatMap((type, n) =>
          table(PMT_PID + n, 2, n + 1, [0xe1, n, ...descriptors, type, 0xe1, n, 0xf0, 0], version),
        ),
      ];
    },
    /** A PES packet of video. Each of `units` gets a start code; the first packet takes `firstBytes`. */
    picture(units, { pid = VIDEO_PID, firstBytes = 176, ...options } = {}) {
      const header = [0, 0, 1, 0xe0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 0, 1, 0x65];
      return unit(pid, [...header, ...units.flatMap((bytes) => [0, 0, 1, ...bytes])], options, firstBytes);
    },
  };
}

export function rtpPacket(sequence, payload, { ssrc = 7, csrcs = 0, extensionWords = undefined, padding = 0 } = {}) {
  const header = Buffer.alloc(12 + 4 * csrcs, 0xcc);
  header.set([0x80 | (padding ? 0x20 : 0) | (extensionWords === undefined ? 0 : 0x10) | csrcs, 33]);
  header.writeUInt16BE(sequence & 0xffff, 2);
  header.writeUInt32BE(ssrc, 8);
  const extension = extensionWords === undefined ? [] : [0xbe, 0xde, 0, extensionWords];
  const words = Buffer.alloc(4 * (extensionWords ?? 0), 0xdd);
  return Buffer.concat([header, Buffer.from(extension), words, Buffer.from(payload), Buffer.alloc(padding, padding)]);
}

/** Real 8-bit samples in one channel: `bytes - 32` a frame, or `bytes - 16` in a legacy one. */
export function vdifFrame({
  second = 0,
  frame = 0,
  thread = 0,
  epoch = 40,
  bytes = 96,
  invalid = false,
  legacy = false,
}) {
  const data = Buffer.alloc(bytes, 0x55).fill(0, 0, legacy ? 16 : 32);
  data.writeUInt32LE(second + (invalid ? 2 ** 31 : 0) + (legacy ? 2 ** 30 : 0), 0);
  data.writeUInt32LE(frame + epoch * 2 ** 24, 4);
  data.writeUInt32LE(bytes / 8, 8);
  data.writeUInt32LE(0x4566 + thread * 2 ** 16 + 7 * 2 ** 26, 12);
  return data;
}
