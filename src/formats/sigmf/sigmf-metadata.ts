import { FormatError, quoted } from "../format-error.js";
import { isRecordTime, timeAfter, type Warn } from "../payload-layout.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { bytesPerSample, type Samples } from "../stream-info.js";
import { type Instant, parseInstant } from "../time.js";
import { type Fields, isFields } from "./sigmf-fields.js";
import { parseJson } from "./sigmf-json.js";

export interface Capture {
  /** Samples before it in the data file. */
  sample: number;
  index: number | undefined;
  time: Instant | undefined;
  headerBytes: number;
  fields: Fields;
}

/** A metadata file, checked. */
export interface Metadata {
  global: Fields;
  samples: Samples;
  /** The first is at sample 0, and each starts later than the one before. */
  captures: Capture[];
  annotations: { sample: number; fields: Fields }[];
  trailingBytes: number;
  /** The data file's name, if it is not the usual one. */
  dataset: string | undefined;
  positionOf(key: string): number;
}

const DATATYPE = /^([rc])(?:(f32|f64|[iu]16|[iu]32)(_[lb]e)?|([iu]8)(?:_[lb]e)?)$/;
const MAX_DEPTH = 32;

export function parseMetadata(data: Buffer, warn: Warn): Metadata {
  const positionOf = (key: string, nth = 0) => {
    let position = data.indexOf(`"${key}"`);
    for (let seen = 0; seen < nth && position >= 0; seen++) position = data.indexOf(`"${key}"`, position + 1);
    return Math.max(0, position);
  };
  const bad = (key: string, value: unknown, wanted: string, nth = 0) => {
    return new FormatError(positionOf(key, nth), `${key} is ${shown(value)}, but must be ${wanted}`);
  };
  const whole = (fields: Fields, key: string, nth = 0) => {
    const value = fields[key] ?? undefined;
    if (value === undefined || (Number.isSafeInteger(value) && Number(value) >= 0)) return value as number | undefined;
    throw bad(key, value, "a whole number", nth);
  };

  const document = parseJson(data);
  if (isTooDeep(document, MAX_DEPTH)) throw new FormatError(0, `the JSON is nested more than ${MAX_DEPTH} deep`);
  const { global, captures = [], annotations = [] } = isFields(document) ? document : ({} as Fields);
  if (!isFields(global)) throw bad("global", global, "an object");
  if (!Array.isArray(captures) || !captures.every(isFields)) throw bad("captures", captures, "a list of objects");

  const datatype = global["core:datatype"];
  const [, kind, wide, order = "_le", narrow] = DATATYPE.exec(typeof datatype === "string" ? datatype : "") ?? [];
  if (!kind) throw bad("core:datatype", datatype, "a type such as cf32_le, ri16_le or cu8");
  const stated = global["core:sample_rate"] ?? undefined;
  const rate = stated === undefined ? undefined : Number(stated);
  if (rate !== undefined && !(rate >= 1e-6 && rate <= 1e15)) throw bad("core:sample_rate", stated, "from 1e-6 to 1e15");
  const channels = whole(global, "core:num_channels") ?? 1;
  const samples = { type: `${kind}${narrow ?? `${wide}${order}`}`, ...(rate && { rate }), channels };
  if (channels < 1 || bytesPerSample(samples) > MAX_RECORD_BYTES) {
    throw bad("core:num_channels", channels, "at least 1, with a sample of at most 16 MiB");
  }
  const dataset = global["core:dataset"] ?? undefined;
  if (dataset !== undefined && (typeof dataset !== "string" || !/^[^/\\\0]{1,255}$/.test(dataset))) {
    throw bad("core:dataset", dataset, "the name of a file in the same folder");
  }

  // The schema counts samples from core:offset, and the reference library from 0. The first capture tells which.
  const offset = whole(global, "core:offset") ?? 0;
  const base = (whole(captures[0] ?? {}, "core:sample_start") ?? 0) >= offset ? offset : 0;
  const parsed: Capture[] = [];
  for (const [nth, fields] of captures.entries()) {
    const sample = (whole(fields, "core:sample_start", nth) ?? base) - base;
    const before = parsed.at(-1);
    if (before && sample < before.sample) throw bad("core:sample_start", sample + base, "in rising order", nth);
    // A capture without samples adds only its header.
    const emptyBytes = before?.sample === sample ? (parsed.pop()?.headerBytes ?? 0) : 0;
    const headerBytes = emptyBytes + (whole(fields, "core:header_bytes", nth) ?? 0);
    const index = whole(fields, "core:global_index", nth) ?? (nth === 0 && offset > 0 ? offset + sample : undefined);
    parsed.push({ sample, index, time: timeOf(fields["core:datetime"]), headerBytes, fields });
  }
  const untimed = parsed.find(({ time, fields }) => time === undefined && fields["core:datetime"]);
  if (untimed) warn(`core:datetime ${shown(untimed.fields["core:datetime"])} is no usable time, and is ignored`);
  if (parsed[0]?.sample !== 0) parsed.unshift(leadingCapture(parsed[0], rate));

  const notes = (Array.isArray(annotations) ? annotations : []).filter(isFields);
  return {
    global,
    samples,
    captures: parsed,
    annotations: notes
      .map((fields) => ({ sample: Number(fields["core:sample_start"]) - base, fields }))
      .filter(({ sample }) => Number.isSafeInteger(sample) && sample >= 0)
      .sort((a, b) => a.sample - b.sample),
    trailingBytes: whole(global, "core:trailing_bytes") ?? 0,
    dataset,
    positionOf,
  };
}

function shown(value: unknown): string {
  return value === undefined ? "missing" : quoted(typeof value === "string" ? value : JSON.stringify(value));
}

function timeOf(text: unknown): Instant | undefined {
  const time = typeof text === "string" ? parseInstant(text) : undefined;
  return time !== undefined && isRecordTime(time) ? time : undefined;
}

/** Stands for the samples before the first capture. */
function leadingCapture(first: Capture | undefined, rate: number | undefined): Capture {
  const time = first?.time !== undefined && rate ? timeAfter(first.time, -first.sample, rate) : undefined;
  return {
    sample: 0,
    index: first?.index === undefined ? undefined : Math.max(0, first.index - first.sample),
    time: time !== undefined && isRecordTime(time) ? time : undefined,
    headerBytes: 0,
    fields: {},
  };
}

function isTooDeep(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isTooDeep(inner, levels - 1));
}
