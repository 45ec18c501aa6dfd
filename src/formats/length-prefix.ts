import type { Records } from "./records.js";

export type LengthPrefix = "u16be" | "u32be" | "u32le";

export function prefixBytes(prefix: LengthPrefix): number {
  return prefix === "u16be" ? 2 : 4;
}

export function longestRecord(prefix: LengthPrefix): number {
  return 256 ** prefixBytes(prefix) - 1;
}

export function readPrefix(data: Buffer, at: number, prefix: LengthPrefix): number {
  if (prefix === "u16be") return data.readUInt16BE(at);
  return prefix === "u32be" ? data.readUInt32BE(at) : data.readUInt32LE(at);
}

/** A copy of the records, each after its length. Throws on a record that is too long for the prefix. */
export function withLengthPrefix(records: Records, prefix: LengthPrefix): Buffer {
  const { data } = records;
  const output = Buffer.allocUnsafe(data.length + records.records * prefixBytes(prefix));
  let at = 0;
  for (let run = 0; run < records.runs; run++) {
    const count = records.countAt(run);
    const length = records.lengthAt(run) / count;
    for (let record = 0, from = records.offsetAt(run); record < count; record++, from += length) {
      at = writePrefix(output, at, length, prefix);
      at += data.copy(output, at, from, from + length);
    }
  }
  return output;
}

function writePrefix(output: Buffer, at: number, length: number, prefix: LengthPrefix): number {
  if (prefix === "u32be") return output.writeUInt32BE(length, at);
  if (prefix === "u32le") return output.writeUInt32LE(length, at);
  if (length > 0xffff) throw new Error(`a record of ${length} bytes is too long for length_prefix u16be: use u32be`);
  return output.writeUInt16BE(length, at);
}
