import { crc32 } from "node:zlib";
import type { Notes } from "./segment.js";

export const BLOCK_MAGIC = Buffer.from("TKIX");

/** After the magic, the block's length and its CRC. Each is a little-endian integer of so many bytes. */
const FIELDS = {
  /** The block's own place in the index, so that a search can tell it from look-alike bytes. */
  at: 6,
  checkpointAt: 6,
  bodyStart: 6,
  payloadStart: 6,
  recordStart: 6,
  bodyBytes: 4,
  payloadBytes: 4,
  records: 4,
  runs: 4,
  /** The running CRC-32 of the segment's body on either side of this block, so that it can be checked alone. */
  crcBefore: 4,
  crcAfter: 4,
  latestMs: 6,
  endSeconds: 6,
  endNanos: 4,
  ringEntry: 6,
  ringRecords: 6,
  ringBytes: 8,
  ringLost: 6,
  notesBytes: 4,
} as const;

type Field = keyof typeof FIELDS;
export type BlockHead = Record<Exclude<Field, "notesBytes">, number>;

/** Describes one write to a segment. */
export interface Block {
  head: BlockHead;
  notes: Notes;
  /** As `RunEncoder` wrote them. */
  runs: Buffer;
  /** Of the whole block. */
  bytes: number;
}

const FIELD_LIST = Object.entries(FIELDS) as [Field, number][];
const PREAMBLE_BYTES = 12;
export const HEAD_BYTES = FIELD_LIST.reduce((sum, [, bytes]) => sum + bytes, PREAMBLE_BYTES);
const MAX_BLOCK_BYTES = 256 * 1024 * 1024;
const WORD = 2 ** 32;

export function encodeBlock(head: BlockHead, notes: Notes, runs: Buffer): Buffer {
  const json = JSON.stringify(notes);
  const text = json === "{}" ? "" : json;
  const notesBytes = Buffer.byteLength(text);
  const data = Buffer.allocUnsafe(HEAD_BYTES + notesBytes + runs.length);
  BLOCK_MAGIC.copy(data);
  let at = data.writeUInt32LE(data.length, 4) + 4;
  for (const [name, bytes] of FIELD_LIST) {
    const value = name === "notesBytes" ? notesBytes : head[name];
    if (bytes === 8) at = data.writeUInt32LE(Math.floor(value / WORD), data.writeUInt32LE(value % WORD, at));
    else at = bytes === 6 ? data.writeIntLE(value, at, 6) : data.writeUInt32LE(value, at);
  }
  runs.copy(data, at + data.write(text, at));
  data.writeUInt32LE(crc32(data.subarray(PREAMBLE_BYTES)), 8);
  return data;
}

/** The length of the block that `data` starts with, if it claims to be the one at `at`. */
export function claimedLength(data: Buffer, at: number): number | undefined {
  if (data.length < HEAD_BYTES || !data.subarray(0, 4).equals(BLOCK_MAGIC)) return undefined;
  const bytes = data.readUInt32LE(4);
  return data.readIntLE(PREAMBLE_BYTES, 6) === at && bytes >= HEAD_BYTES && bytes <= MAX_BLOCK_BYTES
    ? bytes
    : undefined;
}

/** Takes the bytes that `claimedLength` asked for. Undefined if they are torn or damaged. */
export function decodeBlock(data: Buffer): Block | undefined {
  if (data.length < HEAD_BYTES || data.length !== data.readUInt32LE(4)) return undefined;
  if (crc32(data.subarray(PREAMBLE_BYTES)) !== data.readUInt32LE(8)) return undefined;
  const head = {} as Record<Field, number>;
  let at = PREAMBLE_BYTES;
  for (const [name, bytes] of FIELD_LIST) {
    if (bytes === 8) head[name] = data.readUInt32LE(at) + data.readUInt32LE(at + 4) * WORD;
    else head[name] = bytes === 6 ? data.readIntLE(at, 6) : data.readUInt32LE(at);
    at += bytes;
  }
  const notesEnd = at + head.notesBytes;
  const notes: Notes = head.notesBytes === 0 ? {} : JSON.parse(data.toString("utf8", at, notesEnd));
  return { head, notes, runs: data.subarray(notesEnd), bytes: data.length };
}
