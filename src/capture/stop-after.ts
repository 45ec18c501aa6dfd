import { type Amount, withoutSamples } from "../formats/stream-info.js";
import type { Ring } from "../stream/ring.js";
import type { Clock } from "../system/clock.js";

/**
 * Ends a stream after an amount, with the record that reaches it. Counts run from the ring's start, so a restart
 * or a reload does not begin them anew. A duration counts the samples of a byte stream whose rate is known, and
 * follows stored times where there are any. Otherwise it is wall time.
 * Returns a function that removes the limit.
 */
export function stopAfter(amount: Amount, ring: Ring, clock: Clock, onReached: () => void): () => void {
  const { writer, notes } = ring;
  const sampleRate = () => (writer.info.clock === "samples" || !writer.info.messages) && writer.info.bytesPerSecond;
  const ownTimes = () => writer.info.clock === "stored" || Boolean(sampleRate());
  let reached = false;
  const reach = () => {
    reached = true;
    // The source is in the middle of an append.
    queueMicrotask(onReached);
  };

  function recordsWanted(bytes: number, count: number, ms: number): number {
    const bytesPerSecond = sampleRate();
    const { unit, value } = withoutSamples(amount, writer.info, "stop_after");
    const upToByte = (limit: number) => Math.ceil((limit - writer.appended.bytes) / (bytes / count)) || 0;
    if (unit === "records") return value - writer.appended.records;
    if (unit === "bytes") return upToByte(value);
    if (bytesPerSecond) return upToByte(Math.round((value / 1000) * bytesPerSecond));
    if (!ownTimes()) return Number.POSITIVE_INFINITY;
    if (notes.facts.firstRecordMs === undefined) notes.change({ firstRecordMs: ms });
    return ms - (notes.facts.firstRecordMs ?? ms) < value ? Number.POSITIVE_INFINITY : 0;
  }

  writer.admit = (bytes, count, ms) => {
    if (reached) return -1;
    if (count === 0) return 0;
    const wanted = recordsWanted(bytes, count, ms);
    if (wanted <= count) reach();
    return Math.min(count, wanted);
  };

  const { unit, value } = amount;
  const leftMs = notes.facts.startedMs + value - clock.now();
  const cancel = unit === "ms" ? clock.after(leftMs, () => ownTimes() || onReached()) : () => {};
  if ((unit === "records" || unit === "bytes") && writer.appended[unit] >= value) reach();
  return () => {
    cancel();
    writer.admit = undefined;
  };
}
