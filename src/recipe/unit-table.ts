import { resolve } from "node:path";
import { quoted } from "../formats/format-error.js";
import { bytesPerSample } from "../formats/stream-info.js";
import { parseEndpoint, parseFlow, parseHost, parseIp, parseNetwork, parseUdpUri } from "./addresses.js";
import { ValueError } from "./problems.js";
import {
  booleanOf,
  parseAmount,
  parseBoolean,
  parseDuration,
  parseInteger,
  parseMoment,
  parseNumber,
  parsePace,
  parseRate,
  parseSize,
  parseTime,
} from "./units.js";

export interface UnitContext {
  /** The recipe's folder. */
  base: string;
  /** See `ScalarNode`. */
  bare: boolean;
}

/** How each `x-unit` of the schema is read. The types of the settings follow from what these return. */
export const UNITS = {
  text: (text: string) => text,
  word: parseWord,
  name: parseName,
  scalar: parseScalar,
  boolean: parseBoolean,
  integer: parseInteger,
  number: parseNumber,
  size: parseSize,
  duration: parseDuration,
  rate: parseRate,
  amount: parseAmount,
  time: parseTime,
  moment: parseMoment,
  pace: parsePace,
  path: parsePath,
  ip: parseIp,
  host: parseHost,
  network: parseNetwork,
  udp_uri: parseUdpUri,
  endpoint: (text: string, { base }: UnitContext) => parseEndpoint(text, base, ["tcp", "unix"]),
  listener: (text: string, { base }: UnitContext) => parseEndpoint(text, base),
  flow: parseFlow,
  zone: parseZone,
  sample_type: parseSampleType,
  repeat: (text: string) => switchOrCount(text, true as const, 1),
  fill: (text: string) => switchOrCount(text, 1000, 0),
  sync: parseSync,
  mount: (text: string, context: UnitContext) => booleanOf(text) ?? parsePath(text, context),
};

export type UnitName = keyof typeof UNITS;
export type ValueOf<Name extends UnitName> = ReturnType<(typeof UNITS)[Name]>;

function parseWord(text: string): string {
  if (text.trim() === "") throw new ValueError("the value is empty", "give it a value");
  return text;
}

export function parseName(text: string): string {
  if (/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]{0,99}$/u.test(text) && text !== "__proto__") return text;
  throw new ValueError(
    `${quoted(text)} cannot be a name`,
    "use up to 100 letters, digits, _, - and ., and start with a letter or a digit",
  );
}

/** `007` and numbers too long for a double stay text, since as numbers they would lose digits. */
function parseScalar(text: string, { bare }: UnitContext): string | number | boolean {
  if (!bare) return text;
  if (/^(true|false)$/i.test(text)) return parseBoolean(text);
  if (!/^[+-]?((0|[1-9]\d*(_\d+)*)(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) return text;
  const value = Number(text.replaceAll("_", ""));
  return (/[.e]/i.test(text) ? Number.isFinite(value) : Number.isSafeInteger(value)) ? value : text;
}

const LONGEST_PATH = 4096;

/** Refuses what only a shell or a browser would take for a place. */
export function checkPlainPath(text: string): void {
  if (/^[a-z][a-z\d+]+:\/\//i.test(text)) {
    throw new ValueError(`${quoted(text)} is a URL, not a path`, "name a file or folder on this host");
  }
  if (/^(~|\$HOME)(\/|$)/.test(text)) {
    throw new ValueError(`no shell expands ${quoted(text)}`, `write ${text.replace(/^(~|\$HOME)/, "$${HOME}")}`);
  }
}

function parsePath(text: string, { base }: UnitContext): string {
  checkPlainPath(text);
  if (text.length > LONGEST_PATH)
    throw new ValueError("the path is too long", `keep it within ${LONGEST_PATH} characters`);
  return resolve(base, parseWord(text));
}

const knownZones = new Set(["UTC"]);

/** Remembers its answers: the first costs more than the rest of a validation, and each one a little. */
function parseZone(text: string): string {
  try {
    if (!knownZones.has(text)) new Intl.DateTimeFormat("en", { timeZone: text });
  } catch {
    throw new ValueError(`${quoted(text)} is not a time zone`, "write UTC, or an IANA name such as Europe/Berlin");
  }
  knownZones.add(text);
  return text;
}

function parseSampleType(text: string): string {
  try {
    bytesPerSample({ type: text, channels: 1 });
    return text;
  } catch {
    const hint = /^[rc][fiu](16|32|64)$/.test(text) ? `add the byte order: ${text}_le or ${text}_be` : undefined;
    throw new ValueError(`${quoted(text)} is not a SigMF sample type`, hint ?? "write it like cf32_le, ri16_le or cu8");
  }
}

function switchOrCount<On>(text: string, on: On, off: number): On | number {
  const chosen = booleanOf(text);
  if (chosen !== undefined) return chosen ? on : off;
  if (/^\d/.test(text) && parseInteger(text) >= off) return parseInteger(text);
  throw new ValueError(`${quoted(text)} is neither a switch nor a count`, `write true, false or a number from ${off}`);
}

function parseSync(text: string): "segment" | "never" | number {
  if (text === "segment" || text === "never") return text;
  if (/^[\d.]/.test(text) && parseDuration(text) > 0) return parseDuration(text);
  throw new ValueError(`${quoted(text)} does not say when to sync`, "write segment, never, or a duration such as 1s");
}
