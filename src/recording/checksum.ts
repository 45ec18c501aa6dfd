import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import { crc32 } from "node:zlib";
import { crcText } from "./catalog-lines.js";
import type { ChecksumKind } from "./segment.js";

/** Below this size, the call into the addon costs more than it saves. */
const SMALL_BYTES = 2048;
/** For a piece of this size, the cost of joining two CRCs does not count. */
const WORTH_JOINING_BYTES = 1024 * 1024;

let largeCrc32: ((data: Buffer, crc: number) => number) | undefined;

/** A file's checksum as the catalog has it, such as `crc32:0a1b2c3d`. */
export async function checksumOf(
  kind: ChecksumKind,
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<string | undefined> {
  if (kind === "none") return undefined;
  const hash = kind === "sha256" ? createHash("sha256") : undefined;
  let crc = 0;
  for await (const chunk of chunks) {
    if (hash) hash.update(chunk);
    else crc = extendCrc(crc, chunk);
  }
  return `${kind}:${hash?.digest("hex") ?? crcText(crc)}`;
}

export function kindOf(checksum: string | undefined): ChecksumKind {
  if (checksum === undefined) return "none";
  return checksum.startsWith("sha256:") ? "sha256" : "crc32";
}

export function extendCrc(crc: number, data: Buffer): number {
  // zlib takes an empty buffer that has no memory as a request to start again from 0.
  if (data.length < SMALL_BYTES) return data.length === 0 ? crc : crc32(data, crc);
  const prepared = crcsAhead.get(data);
  if (prepared !== undefined) return joinCrcs(crc, prepared, data.length);
  largeCrc32 ??= fastestCrc32();
  return largeCrc32(data, crc);
}

/** Node's zlib leaves the processor's carry-less multiplication unused, and takes four times as long as the addon. */
function fastestCrc32(): (data: Buffer, crc: number) => number {
  try {
    return createRequire(import.meta.url)("@node-rs/crc32").crc32;
  } catch {
    // It has no binary for this platform.
    return crc32;
  }
}

/** Those of pieces alone, which can be joined to whatever comes before them: the same file's start, or nothing. */
const crcsAhead = new WeakMap<Buffer, number>();

/** Does the work of a later `extendCrc` now. The bytes must stay the same for as long as the buffer is in use. */
export function prepareCrc(data: Buffer): void {
  if (data.length >= WORTH_JOINING_BYTES && !crcsAhead.has(data)) crcsAhead.set(data, extendCrc(0, data));
}

/** The CRC-32 of two pieces joined, from their own. A header that is rewritten then needs no second pass. */
export function joinCrcs(first: number, second: number, secondBytes: number): number {
  let shifted = first;
  let power = 0x00800000; // x^8: one byte further
  for (let rest = secondBytes; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ second) >>> 0;
}

/** Polynomials modulo that of CRC-32, with the lowest power in the highest bit. */
function multiply(a: number, b: number): number {
  let product = 0;
  let term = b;
  for (let bit = 31; bit >= 0; bit--) {
    if ((a >>> bit) & 1) product ^= term;
    term = term & 1 ? (term >>> 1) ^ 0xedb88320 : term >>> 1;
  }
  return product;
}
