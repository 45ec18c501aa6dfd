// What `takeup ls` finds in a file that has no header, but MPEG-TS packets or VDIF frames.
import type { FrameOutput, Framer } from "../src/formats/framing/framer.js";
import { MpegtsFramer } from "../src/formats/mpegts/mpegts-framer.js";
import { pidOf } from "../src/formats/mpegts/packet.js";
import { packetSizeAt, syncOffset } from "../src/formats/mpegts/sync.js";
import { Role, Tables } from "../src/formats/mpegts/tables.js";
import type { FileBytes } from "../src/formats/payload-layout.js";
import { Flag, type Gap, MAX_RECORD_BYTES } from "../src/formats/records.js";
import type { StreamInfo } from "../src/formats/stream-info.js";
import { formatInstant, instantOf } from "../src/formats/time.js";
import * as vdif from "../src/formats/vdif/header.js";
import { VdifFramer } from "../src/formats/vdif/vdif-framer.js";
import { piecesOf, withFileBytes } from "../src/sources/file/file-bytes.js";

const MAX_GAPS = 1000;
const CODECS: Record<number, string> = { [Role.mpeg2]: "MPEG-2", [Role.h264]: "H.264", [Role.hevc]: "HEVC" };

/** Runs the file through the framer that its start suggests. Undefined if it suggests none. */
export function describeFrames(path: string) {
  return withFileBytes(path, async (file) => {
    const head = await file.read(0, 4096);
    const packetBytes = packetBytesIn(head);
    if (packetBytes) return describeMpegts(path, file.size, packetBytes);
    return (await startsWithVdif(file, head)) ? describeVdif(path, file.size, head) : undefined;
  });
}

/** The framing that a file's start suggests. */
export function detectFraming(path: string): Promise<"mpegts" | "vdif" | undefined> {
  return withFileBytes(path, async (file) => {
    const head = await file.read(0, 4096);
    if (packetBytesIn(head)) return "mpegts";
    return (await startsWithVdif(file, head)) ? "vdif" : undefined;
  });
}

function packetBytesIn(head: Buffer): number | undefined {
  // A recording may start inside a packet.
  const sizes = Array.from({ length: Math.min(204, head.length) }, (_, at) =>
    packetSizeAt(head, at, head.length, "more"),
  );
  return sizes.find((size) => size > 0);
}

async function describeMpegts(path: string, size: number, packetBytes: number) {
  const info: StreamInfo = { messages: false, clock: "stored", meta: {} };
  const tables = new Tables();
  const pids = new Set<number>();
  const tally = new Tally((data, from, to, count) => {
    if (to - from !== count * packetBytes) return 0;
    for (let at = from + syncOffset(packetBytes); at < to; at += packetBytes) {
      const pid = pidOf(data, at);
      pids.add(pid);
      if (tables.roles[pid] === Role.table) tables.take(data, at, pid, packetBytes);
    }
    return count;
  });
  await tally.run(new MpegtsFramer(tally, { info, wantsKeyframes: () => true, ownTimes: true }), path, size);
  return {
    framing: "mpegts",
    records: tally.records,
    record_bytes: packetBytes,
    seconds: tally.seconds + tally.nanos / 1e9 || null,
    keyframes: tally.keyframes,
    video: tables.videoPids.map((pid) => `${CODECS[tables.roles[pid] ?? Role.none]} on PID ${pid}`),
    pids: [...pids].sort((a, b) => a - b),
    ...tally.counters,
  };
}

/** VDIF has no magic number, so the proof is a second header that is like the first, but no mere copy of it. */
async function startsWithVdif(file: FileBytes, head: Buffer): Promise<boolean> {
  const bytes = head.length > 32 ? vdif.frameBytes(head, 0) : 0;
  if (bytes <= 32 || bytes > MAX_RECORD_BYTES) return false;
  const next = await file.read(bytes, vdif.SHORT_HEADER_BYTES);
  return (
    next.length === vdif.SHORT_HEADER_BYTES &&
    vdif.shapeOf(next, 0) === vdif.shapeOf(head, 0) &&
    vdif.stationOf(next, 0) === vdif.stationOf(head, 0) &&
    !next.equals(head.subarray(0, next.length))
  );
}

async function describeVdif(path: string, size: number, head: Buffer) {
  const threads = new Set<number>();
  const frameBytes = vdif.frameBytes(head, 0);
  const tally = new Tally((data, from, to) => {
    if (to - from < vdif.SHORT_HEADER_BYTES || vdif.frameBytes(data, from) !== to - from) return 0;
    threads.add(vdif.threadOf(data, from));
    return 1;
  });
  await tally.run(new VdifFramer(tally, { sampleRate: undefined, ownTimes: true }), path, size);
  return {
    framing: "vdif",
    records: tally.records,
    record_bytes: frameBytes,
    start: tally.start ?? null,
    station: vdif.stationOf(head, 0),
    threads: [...threads].sort((a, b) => a - b),
    samples_per_frame: vdif.samplesPerFrame(head, 0),
    sample_rate: vdif.statedSampleRate(head, 0) || null,
    gaps: tally.gaps,
    ...tally.counters,
  };
}

/** Counts what a framer finds. `inspect` tells how many true records a run holds. */
class Tally implements FrameOutput {
  seconds = 0;
  nanos = 0;
  records = 0;
  keyframes = 0;
  start: string | undefined;
  readonly gaps: Gap[] = [];
  readonly counters: Record<string, number> = {};

  constructor(private readonly inspect: (data: Buffer, from: number, to: number, count: number) => number) {}

  async run(framer: Framer, path: string, size: number): Promise<void> {
    let rest = Buffer.alloc(0);
    for await (const piece of piecesOf(path, size)) {
      const data = Buffer.concat([rest, piece]);
      rest = data.subarray(framer.frame(data, 0, data.length, "more"));
    }
    if (framer.frame(rest, 0, rest.length, "end") < rest.length) this.notice("partial_records", 1);
  }

  emit(data: Buffer, from: number, to: number, count: number, flags: number): void {
    this.start ??= formatInstant(instantOf(this.seconds, this.nanos));
    this.records += this.inspect(data, from, to, count);
    this.release(flags);
  }

  release(flags: number): void {
    if (flags & Flag.keyframe) this.keyframes++;
  }

  gap(gap: Gap): void {
    if (this.gaps.length < MAX_GAPS) this.gaps.push(gap);
    else this.notice("unlisted_gaps", 1);
  }

  notice(counter: string, amount: number): void {
    this.counters[counter] = (this.counters[counter] ?? 0) + amount;
  }

  hold(): void {}

  describe(): void {}
}
