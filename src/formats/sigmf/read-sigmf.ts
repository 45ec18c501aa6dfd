import { FormatError, quoted } from "../format-error.js";
import { humanCount } from "../human.js";
import {
  type Extent,
  gapAt,
  isRecordTime,
  type LaterStretch,
  type PayloadLayout,
  timeAfter,
  type Warn,
  wholeSamples,
} from "../payload-layout.js";
import { type StreamInfo, sampleFacts } from "../stream-info.js";
import { formatInstant, type Instant } from "../time.js";
import { type Fields, type Kept, lasting, metaOf, scalarsOf } from "./sigmf-fields.js";
import type { Capture, Metadata } from "./sigmf-metadata.js";

/** What a split keeps travels with the stream, so it is bounded. */
const MAX_KEPT_BYTES = 16 * 1024;

/** Where the samples lie in a data file of this size. */
export function sigmfLayout(metadata: Metadata, dataBytes: number, warn: Warn): PayloadLayout {
  const info = sampleFacts(metadata.samples);
  const sampleBytes = info.sampleBytes ?? 1;
  const { extents, bytes } = extentsOf(metadata, sampleBytes, dataBytes - metadata.trailingBytes, warn);
  const beyond = metadata.captures.filter(({ sample }) => sample * sampleBytes > bytes).length;
  if (beyond > 0) warn(`it is truncated: its data ends before ${humanCount(beyond, "capture")} of the metadata`);
  const [first, ...later] = metadata.captures.filter(({ sample }) => sample === 0 || sample * sampleBytes < bytes);
  const start = first?.time;
  const stretches = stretchesOf(first, later, info, metadata);
  const kept = keptOf(metadata, stretches, sampleBytes, warn);
  const origin = {
    format: "sigmf",
    header: Buffer.from(JSON.stringify(kept)).toString("base64"),
    ...(start !== undefined && { start: formatInstant(start) }),
    skippedBytes: 0,
  };
  const from = kept.firstIndex * sampleBytes;
  const last = later.findLast(({ index }) => index !== undefined) ?? { index: kept.firstIndex, sample: 0 };
  const to = ((last.index ?? 0) - last.sample) * sampleBytes + bytes;
  return {
    extents,
    bytes,
    info: { ...info, meta: metaOf(kept), origin },
    start,
    stretches,
    ...(first?.index !== undefined && { place: { stream: `sigmf ${sampleBytes}`, from, to } }),
    fields: scalarsOf({ ...metadata.global, ...first?.fields }),
  };
}

function extentsOf({ captures }: Metadata, sampleBytes: number, end: number, warn: Warn) {
  const extents: Extent[] = [];
  let [position, sample] = [0, 0];
  const take = (bytes: number) => {
    extents.push(...wholeSamples(position, Math.max(0, Math.min(bytes, end - position)), sampleBytes, warn).extents);
    position += bytes;
  };
  for (const capture of captures.filter(({ headerBytes }) => headerBytes > 0)) {
    take((capture.sample - sample) * sampleBytes);
    position += capture.headerBytes;
    sample = capture.sample;
  }
  take(end);
  return { extents, bytes: extents.reduce((sum, { bytes }) => sum + bytes, 0) };
}

function stretchesOf(first: Capture | undefined, later: Capture[], info: Partial<StreamInfo>, metadata: Metadata) {
  const { sampleBytes = 1, bytesPerSecond } = info;
  const after = (time: Instant | undefined, samples: number) =>
    time === undefined || !bytesPerSecond ? undefined : timeAfter(time, samples * sampleBytes, bytesPerSecond);
  const stretches: LaterStretch[] = [];
  let before = { sample: 0, index: first?.index ?? 0, time: first?.time };
  for (const { sample, index, time: stated } of later) {
    const expected = before.index + sample - before.sample;
    const missing = Math.max(0, (index ?? expected) - expected);
    const end = after(before.time, sample - before.sample);
    const time = stated ?? after(end, missing);
    if ([time, end].some((each) => each !== undefined && !isRecordTime(each))) {
      const problem = `${quoted("core:global_index")} puts the capture at sample ${sample} after the year 2106`;
      throw new FormatError(metadata.positionOf("core:global_index"), problem);
    }
    const gap = gapAt(info, end, time, index === undefined ? undefined : missing * sampleBytes);
    if (gap || stated !== undefined) stretches.push({ payloadByte: sample * sampleBytes, time, gap });
    before = { sample, index: index ?? expected, time };
  }
  return stretches;
}

function keptOf(metadata: Metadata, stretches: LaterStretch[], sampleBytes: number, warn: Warn): Kept {
  /** Moves fields to their places among all samples, missing ones included. They come in order. */
  const placed = (items: { sample: number; fields: Fields }[]) => {
    let [next, missingBytes] = [0, 0];
    return items.map(({ sample, fields }) => {
      for (; (stretches[next]?.payloadByte ?? Number.POSITIVE_INFINITY) <= sample * sampleBytes; next++) {
        missingBytes += stretches[next]?.gap?.bytes ?? 0;
      }
      return { ...lasting(fields), "core:sample_start": sample + missingBytes / sampleBytes };
    });
  };
  const settings = metadata.captures.map(({ fields }) => JSON.stringify(lasting(fields)));
  const kept: Kept = {
    global: lasting(metadata.global),
    captures: placed(metadata.captures.filter((_, place) => settings[place] !== settings[place - 1])),
    annotations: placed(metadata.annotations),
    firstIndex: metadata.captures[0]?.index ?? 0,
  };
  for (const [part, empty] of Object.entries({ annotations: [], captures: [], global: {} })) {
    if (Buffer.byteLength(JSON.stringify(kept)) <= MAX_KEPT_BYTES) break;
    Object.assign(kept, { [part]: empty });
    warn(`its metadata is over 16 KiB, so the fields under "${part}" do not pass to sinks`);
  }
  return kept;
}
