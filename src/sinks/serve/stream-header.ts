import { type LengthPrefix, withLengthPrefix } from "../../formats/length-prefix.js";
import type { Batch } from "../../stream/stream.js";

/** True if the batch, the first under a new header, is where that header was read from. */
export function carriesItsHeader(batch: Batch): boolean {
  const header = Buffer.from(batch.info.header ?? "", "base64");
  const step = recordBytesIn(header, firstRecordBytes(batch));
  for (let at = 0; at < header.length; at += step) {
    if (batch.data.includes(header.subarray(at, at + step))) return true;
  }
  return false;
}

/** A header, framed as records of `recordBytes` are. */
export function framedHeader(base64: string, recordBytes: number, prefix: LengthPrefix | undefined): Buffer {
  const data = Buffer.from(base64, "base64");
  if (!prefix) return data;
  const records = data.length / recordBytesIn(data, recordBytes);
  const zero = () => 0;
  const run = { offsetAt: zero, secondsAt: zero, nanosAt: zero, flagsAt: zero, addressesAt: () => undefined };
  return withLengthPrefix(
    { ...run, data, runs: 1, records, lengthAt: () => data.length, countAt: () => records },
    prefix,
  );
}

export function firstRecordBytes(batch: Batch): number {
  return batch.lengthAt(0) / batch.countAt(0);
}

/** A header is several records like those after it (transport packets), or else one. */
function recordBytesIn(header: Buffer, recordBytes: number): number {
  return header.length % recordBytes === 0 ? recordBytes : header.length;
}
