import type { GenerateSourceSettings } from "../recipe/settings.js";
import { sleep } from "../system/clock.js";
import { createIntake } from "./create-intake.js";
import type { RunSource } from "./source.js";

const TURN_BYTES = 256 * 1024;
const TURN_RECORDS = 4096;
/** After a stall it makes up for this much, and no more: a paced stream does not come back as a burst. */
const CATCH_UP_MS = 50;

/** Numbered records: the number as a big-endian 64-bit integer, then bytes that are all the number modulo 251. */
export const runGenerateSource: RunSource<GenerateSourceSettings> = async (context) => {
  const { writer, clock, signal } = context;
  const { size, count = Number.POSITIVE_INFINITY } = context.settings;
  const intake = await createIntake(context, "datagrams", writer.checkpoint?.subarray(8));
  const record = Buffer.alloc(size);
  const checkpoint = Buffer.alloc(8);
  let next = writer.checkpoint?.readDoubleLE() ?? 0;
  let dueMs = clock.monotonic();
  if (Number.isFinite(count)) context.expect(count * size);
  context.ready();

  while (next < count) {
    await writer.room(signal);
    if (signal.aborted) return;
    const intervalMs = (size * 1000) / bytesPerSecond(context.settings);
    const nowMs = clock.monotonic();
    const wallMs = clock.now();
    const turnEnd = Math.min(count, next + Math.min(TURN_RECORDS, Math.ceil(TURN_BYTES / size)));
    for (dueMs = Math.max(dueMs, nowMs - CATCH_UP_MS); next < turnEnd && dueMs <= nowMs; dueMs += intervalMs) {
      record.fill(next % 251, 8).writeUInt32BE(Math.floor(next / 2 ** 32), 0);
      record.writeUInt32BE(next++ % 2 ** 32, 4);
      intake.datagram(record, Math.floor(wallMs / 1000), (wallMs % 1000) * 1e6);
    }
    if (next === count) intake.flush();
    checkpoint.writeDoubleLE(next);
    writer.commit(Buffer.concat([checkpoint, intake.save()]));
    // A wait is cut into seconds, so that an edit of `pace` is soon noticed.
    if (dueMs > nowMs && next < count) await sleep(clock, Math.min(dueMs - nowMs, 1000), signal);
    else await new Promise((resolve) => setImmediate(resolve));
  }
};

function bytesPerSecond({ pace, rate }: GenerateSourceSettings): number {
  if (pace === "none") return Number.POSITIVE_INFINITY;
  return "rate" in pace ? pace.rate : pace.speed * (rate ?? Number.POSITIVE_INFINITY);
}
