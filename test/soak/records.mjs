// Every byte of a record follows from its stream and its number, so a count of what was sent is a full log of it.
import { mix } from "./random.mjs";

export const STREAMS = ["plain", "rtp", "tight", "extra", "tape"];
/** The file source repeats a file of this many records. Each run gets a file with the next numbers. */
export const TAPE_RECORDS = 4099;
export const TAPE_RECORD_BYTES = 256;

/** The stream (2 bytes), the length (2) and the number (4). */
const HEADER_BYTES = 8;
const NOISE = Buffer.from(Array.from({ length: 1 << 17 }, (_, place) => mix(place) & 255));

export function recordOf(stream, number) {
  const tag = STREAMS.indexOf(stream);
  const luck = mix(number * STREAMS.length + tag);
  const mostBytes = luck % 200 === 0 ? 20_000 : 1400;
  const bytes = stream === "tape" ? TAPE_RECORD_BYTES : HEADER_BYTES + ((luck >>> 8) % mostBytes);
  const record = Buffer.from(NOISE.subarray(luck & 0xffff, (luck & 0xffff) + bytes));
  record.writeUInt16BE(tag, 0);
  record.writeUInt16BE(bytes, 2);
  record.writeUInt32BE(number, 4);
  return record;
}

/** The numbers of the whole, correct records with which `data` begins, and the bytes after them. */
export function readRecords(stream, data) {
  const numbers = [];
  let rest = data;
  while (rest.length >= HEADER_BYTES) {
    const number = rest.readUInt32BE(4);
    const record = recordOf(stream, number);
    if (!record.equals(rest.subarray(0, record.length))) break;
    numbers.push(number);
    rest = rest.subarray(record.length);
  }
  return { numbers, rest };
}

/** How many records are absent between two. Negative if `number` is out of order. */
export function missingBetween(stream, previous, number) {
  if (stream !== "tape") return number - previous - 1;
  const runsOn = Math.floor(number / TAPE_RECORDS) - Math.floor(previous / TAPE_RECORDS);
  if (runsOn !== 0) return runsOn > 0 ? number % TAPE_RECORDS : -1;
  return number === previous ? -1 : (number - previous - 1 + TAPE_RECORDS) % TAPE_RECORDS;
}
