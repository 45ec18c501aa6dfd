// Text in, a value of the settings out. Each throws a `ValueError` that says what to write instead.

import { quoted } from "../formats/format-error.js";
import type { Amount } from "../formats/stream-info.js";
import { formatInstant, type Instant, parseInstant } from "../formats/time.js";
import { ValueError } from "./problems.js";
import type { Moment, Pace } from "./settings.js";

export { parseEndpoint } from "./addresses.js";

const NUMBER = String.raw`(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?`;
const BARE = new RegExp(`^${NUMBER}$`, "i");
const SIZE = new RegExp(String.raw`^(${NUMBER})\s*(?:([kmgtp])(i)?)?(b|bytes?)?$`, "i");
const BIT_RATE = new RegExp(String.raw`^(${NUMBER})\s*(?:([kmgt])(i)?)?(?:bits?/s|bps)$`, "i");
const DURATION_PART = new RegExp(String.raw`(${NUMBER})\s*([a-zµ]+)\s*`, "giy");
const COUNTED = new RegExp(String.raw`^(${NUMBER})\s*(record|sample)s?$`, "i");
const MULTIPLE = new RegExp(String.raw`^(${NUMBER})\s*[x×]$`, "i");

const MS_PER_UNIT: [RegExp, number][] = [
  [/^[uµ]s$/i, 0.001],
  [/^ms$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  // A capital M could be months or mebibytes.
  [/^(m|[Mm]in(ute)?s?)$/, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, 86_400_000],
  [/^(w|weeks?)$/i, 604_800_000],
];
const LONGEST_MS = 36_525 * 86_400_000;

const numberOf = (digits = "") => Number(digits.replaceAll("_", ""));
const powerOf = (prefix: string | undefined) => (prefix ? "kmgtp".indexOf(prefix.toLowerCase()) + 1 : 0);

function refuse(text: string, what: string, hint: string): never {
  const comma = /\d,\d/.test(text) ? "use a point for decimals, and _ or nothing between thousands" : undefined;
  throw new ValueError(`${quoted(text)} is not ${what}`, comma ?? (/^-\d/.test(text) ? "it cannot be negative" : hint));
}

function whole(value: number, text: string): number {
  if (value > Number.MAX_SAFE_INTEGER) throw new ValueError(`${quoted(text)} is too large`, "write a smaller value");
  return Number.isInteger(value) ? value : refuse(text, "a whole number", "leave out the fraction");
}

export function parseNumber(text: string): number {
  const value = BARE.test(text.trim()) ? numberOf(text) : Number.NaN;
  return Number.isFinite(value) ? value : refuse(text, "a number", "write digits alone, such as 48000 or 2.4e6");
}

export function parseInteger(text: string): number {
  if (!BARE.test(text.trim())) refuse(text, "a whole number", "write digits alone");
  return whole(numberOf(text), text);
}

/** Undefined if the text is no such word. */
export function booleanOf(text: string): boolean | undefined {
  if (/^(true|yes|on)$/i.test(text)) return true;
  return /^(false|no|off)$/i.test(text) ? false : undefined;
}

export function parseBoolean(text: string): boolean {
  return booleanOf(text.trim()) ?? refuse(text, "true or false", "write true or false");
}

function sizeOf(text: string): number | undefined {
  const [, digits, prefix, binary, bytes] = SIZE.exec(text.trim()) ?? [];
  if (digits === undefined) return undefined;
  const value = numberOf(digits) * (bytes && !binary ? 1000 : 1024) ** powerOf(prefix);
  return whole(prefix ? Math.round(value) : value, text);
}

/** Bytes. */
export function parseSize(text: string): number {
  return sizeOf(text) ?? refuse(text, "a size", "write it like 4096, 500MB or 1.5GiB");
}

function durationOf(text: string): number | undefined {
  let rest = text.trim().length;
  let ms: number | undefined;
  for (const [part, digits, unit = ""] of text.trim().matchAll(DURATION_PART)) {
    const scale = MS_PER_UNIT.find(([names]) => names.test(unit))?.[1];
    if (scale === undefined) return undefined;
    ms = (ms ?? 0) + numberOf(digits) * scale;
    rest -= part.length;
  }
  if (rest > 0 || ms === undefined) return undefined;
  if (ms > LONGEST_MS) throw new ValueError(`${quoted(text)} is more than 100 years`, "write a shorter duration");
  return Number(ms.toPrecision(15));
}

/** Milliseconds. */
export function parseDuration(text: string): number {
  const digits = text.trim();
  if (BARE.test(digits))
    throw new ValueError(`${digits} has no unit`, `write ${digits}s for seconds, or use ms, m, h or d`);
  return durationOf(text) ?? refuse(text, "a duration", "write it like 250ms, 10s, 10m, 1h30m or 7d");
}

/** Bytes a second. */
export function parseRate(text: string): number {
  if (/(?:[KMGT]b\/s|Bps)$/.test(text.trim())) {
    throw new ValueError(`${quoted(text)} could be bits or bytes`, "write bits like 8Mbit/s and bytes like 1MB/s");
  }
  if (/^[\d._]+\s*\/s$/i.test(text.trim())) {
    throw new ValueError(`${quoted(text)} does not say of what`, "a rate counts bits or bytes: 8Mbit/s or 1000B/s");
  }
  const [, digits, prefix, binary] = BIT_RATE.exec(text.trim()) ?? [];
  const size = /^(.*)\/s$/i.exec(text.trim())?.[1];
  const rate = digits ? (numberOf(digits) * (binary ? 1024 : 1000) ** powerOf(prefix)) / 8 : size && sizeOf(size);
  return rate && Number.isFinite(rate) ? rate : refuse(text, "a rate above zero", "write it like 8Mbit/s or 10MB/s");
}

export function parseAmount(text: string): Amount {
  const [, digits, noun = ""] = COUNTED.exec(text.trim()) ?? [];
  if (digits) return { unit: /^r/i.test(noun) ? "records" : "samples", value: whole(numberOf(digits), text) };
  const ms = durationOf(text);
  if (ms !== undefined) return { unit: "ms", value: ms };
  const bytes = sizeOf(text) ?? refuse(text, "an amount", "write it like 10MiB, 2s, 100 records or 4096 samples");
  return { unit: "bytes", value: bytes };
}

export function parsePace(text: string): Pace {
  if (text === "none") return "none";
  if (text === "original") return { speed: 1 };
  if (/(\/s|bps)$/i.test(text)) return { rate: parseRate(text) };
  const speed = numberOf(MULTIPLE.exec(text.trim())?.[1]);
  if (speed > 0 && Number.isFinite(speed)) return { speed };
  return refuse(text, "a pace", "write none, original, a multiple such as 2x, or a rate such as 8Mbit/s");
}

/** Also in ISO 8601's form without separators, which the names of segments have. */
function instantOf(text: string): Instant | undefined {
  return parseInstant(text.trim().replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)/i, "$1-$2-$3T$4:$5:$6"));
}

/** ISO 8601 in UTC, with nine decimals. */
export function parseTime(text: string): string {
  const time = instantOf(text) ?? -1n;
  return time >= 0n ? formatInstant(time) : refuse(text, "a time since 1970", "write it like 2026-03-01T12:00:00Z");
}

export function parseMoment(text: string): Moment {
  const back = durationOf(text.trim().replace(/^-/, ""));
  if (back !== undefined) return { back };
  if (instantOf(text) !== undefined) return { at: parseTime(text) };
  throw new ValueError(
    `${quoted(text)} is neither a time nor a duration`,
    "write it like 2026-03-01T12:00:00Z, or like 10m for ten minutes before the end",
  );
}
