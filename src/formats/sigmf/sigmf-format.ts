import { quoted } from "../format-error.js";
import { timeAfter } from "../payload-layout.js";
import {
  bytesSinceOrigin,
  checkWritable,
  firstSampleTime,
  firstStretch,
  originHeader,
  ownMeta,
} from "../segment-facts.js";
import type { SegmentFacts, SegmentFormat } from "../segment-format.js";
import type { Meta } from "../stream-info.js";
import { formatInstant, type Instant, parseInstant } from "../time.js";
import {
  DATA_EXTENSION,
  type Fields,
  FREQUENCY,
  fieldFor,
  isFields,
  type Kept,
  lasting,
  META_EXTENSION,
  metaOf,
  OWN_NAMESPACE,
} from "./sigmf-fields.js";

const VERSION = "1.2.5";
const START = "core:sample_start";
const COUNT = "core:sample_count";

export const sigmfFormat: SegmentFormat = {
  extension: DATA_EXTENSION,
  cutsAtGaps: false,
  // A file with samples of no SigMF type is a matter for `refusal`.
  missingKeys: ({ samples, origin }) => (samples || origin ? [] : ["samples.type"]),

  refusal({ samples, origin }, { template, keys }) {
    if (origin && !samples) {
      return `SigMF has no type for the samples of this ${origin.format} file: keep its format, or set the source's samples.type`;
    }
    const { rate = 1 } = samples ?? {};
    if (rate < 1 || rate > 1e12) return `SigMF holds sample rates from 1 to 1e12, not ${rate}`;
    if (template !== undefined && !parseTemplate(template))
      return 'a SigMF template must be JSON with a "global" object';
    const [key, value] = Object.entries(keys).find(([key, value]) => !fieldFor(key, value)) ?? [];
    if (key === undefined) return undefined;
    return (
      `the SigMF field ${quoted(key)} cannot be set to ${quoted(String(value))}: of the core fields, "header" takes ` +
      'frequency (in Hz), license (a URL), author, collection, description, hw and recorder; "samples" gives the rest'
    );
  },

  cutBytes: (info) => info.cutBytes ?? 1,

  header(facts) {
    checkWritable("sigmf", sigmfFormat, facts);
    return Buffer.alloc(0);
  },

  sidecar: {
    name: metaNameOf,
    content: (facts) => Buffer.from(`${JSON.stringify(metadataOf(facts), null, 2)}\n`),
  },
};

/** Another extension stays in the name, since it may be all that tells two segments apart. */
export function metaNameOf(dataName: string): string {
  return `${dataName.endsWith(DATA_EXTENSION) ? dataName.slice(0, -DATA_EXTENSION.length) : dataName}${META_EXTENSION}`;
}

function metadataOf(facts: SegmentFacts) {
  const { info, header, fileName } = facts;
  const origin = originHeader(info, "sigmf");
  const kept: Kept = origin
    ? JSON.parse(origin.toString())
    : { global: {}, captures: [], annotations: [], firstIndex: 0 };
  const template = parseTemplate(header.template ?? "");
  const { [FREQUENCY]: frequency, ...stated } = {
    ...fieldsFor(ownMeta(info, metaOf(kept))),
    ...fieldsFor(header.keys),
  };
  const settings = { ...template?.capture, ...(frequency !== undefined && { [FREQUENCY]: frequency }) };

  const captures: Fields[] = [];
  const annotations: Fields[] = [];
  for (const { sample, from, to, index, time } of spansOf(facts)) {
    const startOf = (fields: Fields) => Number(fields[START]);
    const changes = kept.captures.filter((capture) => startOf(capture) > from && startOf(capture) < to);
    for (const capture of [kept.captures.findLast((capture) => startOf(capture) <= from) ?? {}, ...changes]) {
      const into = startOf(capture) > from ? startOf(capture) - from : 0;
      captures.push({
        [START]: sample + into,
        "core:global_index": kept.firstIndex + index + into,
        "core:datetime": formatInstant(info.samples?.rate ? timeAfter(time, into, info.samples.rate) : time),
        ...lasting(capture),
        ...settings,
      });
    }
    for (const note of kept.annotations) {
      // Without a count, an annotation lasts to the end of its capture.
      const counted = typeof note[COUNT] === "number";
      const next = kept.captures.find((capture) => startOf(capture) > startOf(note));
      const end = counted ? startOf(note) + Number(note[COUNT]) : next ? startOf(next) : to;
      if (startOf(note) >= to || (end <= from && startOf(note) < from)) continue;
      const start = Math.max(from, startOf(note));
      annotations.push({
        ...note,
        [START]: sample + start - from,
        ...(counted && { [COUNT]: Math.min(to, end) - start }),
      });
    }
  }

  const global: Fields = {
    "core:datatype": info.samples?.type,
    "core:sample_rate": info.samples?.rate,
    "core:num_channels": info.samples?.channels,
    "core:version": VERSION,
    ...(!fileName.endsWith(DATA_EXTENSION) && { "core:dataset": fileName }),
    "core:recorder": "takeup",
    ...kept.global,
    ...template?.global,
    ...stated,
  };
  return { global: withExtensions(global), captures, annotations };
}

/** Each stretch in samples: its place in this file, its span in the origin, its count in the stream, and its time. */
function spansOf(facts: SegmentFacts) {
  const { info, stretches, payloadBytes } = facts;
  const { sampleBytes = 1, bytesPerSecond } = info;
  let before = firstStretch(facts);
  let time: Instant = firstSampleTime(facts);
  return stretches.flatMap((stretch, place) => {
    if (place > 0) {
      const streamBytes = stretch.streamByte - before.streamByte;
      const counted =
        bytesPerSecond && info.clock !== "samples" && streamBytes > stretch.segmentByte - before.segmentByte;
      time = counted ? timeAfter(time, streamBytes, bytesPerSecond) : (parseInstant(stretch.time) ?? time);
      before = stretch;
    }
    const bytes = (stretches[place + 1]?.segmentByte ?? payloadBytes) - stretch.segmentByte;
    if (bytes <= 0 && (place > 0 || payloadBytes > 0)) return [];
    const from = Math.round(bytesSinceOrigin(info, stretch) / sampleBytes);
    const index = Math.round(((info.origin?.skippedBytes ?? 0) + stretch.streamByte) / sampleBytes);
    return {
      sample: Math.floor(stretch.segmentByte / sampleBytes),
      from,
      to: from + Math.floor(bytes / sampleBytes),
      index,
      time,
    };
  });
}

/** A key of `meta` that does not fit its core field is kept as plain data. */
function fieldsFor(meta: Meta): Meta {
  const entries = Object.entries(meta);
  return Object.fromEntries(
    entries.map(([key, value]) => fieldFor(key, value) ?? [`${OWN_NAMESPACE}:${key.replace(":", "_")}`, value]),
  );
}

/** Declares the namespaces in use, as the specification demands. */
function withExtensions(global: Fields): Fields {
  const listed = global["core:extensions"];
  const declared = Array.isArray(listed) ? listed.filter(isFields) : [];
  const used = new Set(Object.keys(global).flatMap((key) => /^([^:]+):/.exec(key)?.[1] ?? []));
  const added = [...used].filter((name) => name !== "core" && !declared.some((extension) => extension.name === name));
  const extensions = [...declared, ...added.map((name) => ({ name, version: "1.0.0", optional: true }))];
  return { ...global, "core:extensions": extensions.length > 0 ? extensions : undefined };
}

function parseTemplate(text: string): { global: Fields; capture: Fields } | undefined {
  try {
    const { global, captures } = JSON.parse(
      Buffer.from(text, "latin1")
        .toString()
        .replace(/^\uFEFF/, ""),
    );
    return isFields(global)
      ? { global: lasting(global), capture: isFields(captures?.[0]) ? lasting(captures[0]) : {} }
      : undefined;
  } catch {
    return undefined;
  }
}
