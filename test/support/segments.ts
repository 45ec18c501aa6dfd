import { readFileSync } from "node:fs";
import Ajv2020 from "ajv/dist/2020.js";
import { sampleFacts } from "../../src/formats/stream-info.js";
import { needSample } from "./needs.js";

export const START = "2026-03-04T05:06:07.000000000Z";
export const NO_HEADER = { keys: {} };

/** The `StreamInfo` of a stream whose times come from its sample count. */
export function sampled(samples, more = {}) {
  return {
    messages: false,
    clock: "samples",
    meta: {},
    ...(samples && sampleFacts({ channels: 1, ...samples })),
    ...more,
  };
}

/** `SegmentFacts` of a segment without gaps. */
export function factsOf(info, { streamByte = 0, time = START, ...more } = {}) {
  const stretches = [{ segmentByte: 0, streamByte, time }];
  return { index: 0, fileName: "a", info, header: NO_HEADER, streamStart: START, stretches, payloadBytes: 0, ...more };
}

/** Runs a header parser on bytes in memory. Adds its `warnings` and the `payload`. */
export async function readLayout(read, data, size = data.length) {
  const warnings = [];
  const file = { size, read: async (position, bytes) => data.subarray(position, position + bytes) };
  const layout = await read(file, (warning) => warnings.push(warning));
  return { ...layout, warnings, payload: payloadOf(layout, data) };
}

export function payloadOf({ extents }, data) {
  return Buffer.concat(extents.map(({ start, bytes }) => data.subarray(start, start + bytes)));
}

/** Bytes that repeat at no short period. */
export function pattern(length) {
  const data = Buffer.alloc(length);
  for (let at = 0; at < length; at++) data[at] = Math.imul(at + 1, 2654435761) >>> 24;
  return data;
}

/** Gives what the official schema finds wrong with SigMF metadata. */
export function sigmfChecker(context) {
  const schema = JSON.parse(readFileSync(needSample(context, "sigmf/sigmf-schema.json"), "utf8"));
  // One of its patterns does not compile with the `u` flag.
  const validate = new Ajv2020({ strict: false, unicodeRegExp: false, validateFormats: false }).compile(schema);
  return (metadata) => (validate(metadata) ? [] : validate.errors);
}
