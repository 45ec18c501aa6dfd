// What the writers of sampled formats work out from a segment's facts.
import { PermanentError } from "../system/errors.js";
import { bytesBetween, timeAfter } from "./payload-layout.js";
import type { SegmentFacts, SegmentFormat, Stretch } from "./segment-format.js";
import type { Meta, StreamInfo } from "./stream-info.js";
import { type Instant, parseInstant } from "./time.js";

export type HeaderSetting = SegmentFacts["header"];
export type UnnamedFacts = Omit<SegmentFacts, "fileName">;

export function firstStretch({ stretches, streamStart }: UnnamedFacts): Stretch {
  return stretches[0] ?? { segmentByte: 0, streamByte: 0, time: streamStart };
}

export function streamStartOf(facts: UnnamedFacts): Instant {
  return parseInstant(facts.streamStart) ?? 0n;
}

/** When the segment's first sample was taken. Arrival times jitter, so those of a live stream are counted out. */
export function firstSampleTime(facts: UnnamedFacts): Instant {
  const { clock, bytesPerSecond } = facts.info;
  const { time, streamByte } = firstStretch(facts);
  if (clock === "samples" || bytesPerSecond === undefined) return parseInstant(time) ?? 0n;
  return timeAfter(streamStartOf(facts), streamByte, bytesPerSecond);
}

/** The header of the file that the stream came from, if it has this format. */
export function originHeader({ origin }: StreamInfo, format: string): Buffer | undefined {
  return origin?.format === format ? Buffer.from(origin.header, "base64") : undefined;
}

/** Bytes from the first payload byte under the origin's header to a stretch. Negative if the stretch is earlier. */
export function bytesSinceOrigin(info: StreamInfo, stretch: Stretch): number {
  const counted = (info.origin?.skippedBytes ?? 0) + stretch.streamByte;
  const start = parseInstant(info.origin?.start ?? "");
  if (start === undefined || info.bytesPerSecond === undefined || info.clock !== "samples") return counted;
  // The count falls short after a jump that it did not see, such as a gap of unknown size.
  return counted + bytesBetween(timeAfter(start, counted, info.bytesPerSecond), parseInstant(stretch.time) ?? 0n, info);
}

/** `meta` without what it took over from the origin's header, which ranks below a template. */
export function ownMeta({ meta }: StreamInfo, inherited: Meta): Meta {
  return Object.fromEntries(Object.entries(meta).filter(([key, value]) => inherited[key] !== value));
}

export function without(fields: Meta, keys: readonly string[]): Meta {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => !keys.includes(key)));
}

/** For formats that have no place for what `header` says. */
export function refuseHeader(format: string, { template, keys }: HeaderSetting): string | undefined {
  if (template === undefined && Object.keys(keys).length === 0) return undefined;
  return `${format} files have no place for "header": remove it, or put the facts in the source's "meta"`;
}

/** Throws what planning says, where it knows the stream, about one that the format cannot hold. */
export function checkWritable(
  name: string,
  format: SegmentFormat,
  { info, header }: Pick<SegmentFacts, "info" | "header">,
): void {
  const refusal = format.refusal?.(info, header);
  if (refusal !== undefined) throw new PermanentError(refusal);
  const missing = format.missingKeys(info, header);
  if (missing.length > 0) throw new PermanentError(`the ${name} format needs ${missing.join(" and ")} in the recipe`);
}
