import type { Batch, Stream } from "../../stream/stream.js";
import type { Datagrams } from "./packer.js";

/** A stream's schedule can jump ahead, and what was released before is not due again then. */
const LATEST_MS = 50;

/** When each datagram fell due. `batch` is the one whose packing completed them, if any did. */
export function dueTimes(datagrams: Datagrams, batch: Batch | undefined, stream: Stream, nowMs: number): number[] {
  const { data, bounds, records } = datagrams;
  const dueAt = (run: number, byte: number) => {
    const dueMs = batch && stream.dueMs?.(batch, run, byte);
    return dueMs !== undefined && dueMs <= nowMs + LATEST_MS ? dueMs : nowMs;
  };
  // One that was held back is complete with the start of the batch.
  if (data !== batch?.data) return [dueAt(0, 0)];
  const times: number[] = [];
  for (let end = 1, run = 0; end < bounds.length; end++) {
    while (batch.recordsBefore(run + 1) < (records[end] ?? 0)) run++;
    times.push(dueAt(run, (bounds[end] ?? 0) - batch.offsetAt(run)));
  }
  return times;
}
