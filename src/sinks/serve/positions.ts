// Where clients start and skip to. Every function here only looks at a window.
import { type Amount, type StreamInfo, withoutSamples } from "../../formats/stream-info.js";
import type { ServeSinkSettings } from "../../recipe/settings.js";
import { earlier, later, type Position } from "../../stream/stream.js";

/** The part of a stream that can be served now. */
export interface Window {
  readonly oldest: Position;
  readonly head: Position;
  readonly info: StreamInfo;
  readonly newestMs: number;
  /** Oldest first, none before `oldest`. */
  readonly keyframes: readonly Position[];
  /** Like `Stream.locate`, within the window. */
  locate(unit: "records" | "bytes" | "ms", value: number): Position;
  /** The time of the record that follows. */
  msAt(position: Position): number;
}

export interface Place {
  position: Position;
  /** Nothing is sent until the first keyframe at or after the position. */
  awaitsKeyframe: boolean;
}

export type Start = Pick<ServeSinkSettings, "start" | "burst">;
type Recovery = Exclude<ServeSinkSettings["slow"]["recover"], "none">;

export function startPlace(window: Window, { start, burst }: Start): Place {
  const live = inStep(window, window.head, 0);
  if (start === "latest") return at(live);
  if (start === "next-keyframe") return awaiting(live);
  if (start === "latest-keyframe") {
    const keyframe = hasKeyframes(window) ? window.keyframes.at(-1) : undefined;
    return keyframe ? at(keyframe) : awaiting(live);
  }

  const earliest = burst.max ? atMostBack(window, burst.max, "burst.max") : window.oldest;
  const wanted = later(earliest, burst.min ? atLeastBack(window, burst.min, "burst.min") : window.head);
  const plain = inStep(window, wanted, 0);
  if (start === "burst") return at(plain);
  if (!hasKeyframes(window)) return start === "burst-keyframe" ? awaiting(plain) : at(plain);

  const firstUnderMin = keyframeIndex(window, wanted.records + 1);
  const inRange = window.keyframes[firstUnderMin - 1];
  if (inRange && inRange.records >= earliest.records) return at(inRange);
  if (start === "burst-with-keyframe") return at(plain);
  const underMin = window.keyframes[firstUnderMin];
  return underMin ? at(underMin) : awaiting(live);
}

/** Where a client at `from` goes on. `softLimit` is the oldest position within `slow.soft_max`. */
export function recoveryPlace(window: Window, policy: Recovery, softLimit: Position, from: Position): Place {
  if (policy === "keyframe" && hasKeyframes(window)) {
    const keyframe = keyframeFrom(window, softLimit);
    return keyframe ? at(keyframe) : awaiting(window.head);
  }
  const target = policy === "latest" ? window.locate("records", window.head.records - 1) : softLimit;
  return at(later(from, inStep(window, target, from.bytes)));
}

/** The oldest position that a client who is yet to come may be given. */
export function oldestOffered(window: Window, { burst, backlog }: ServeSinkSettings): Position {
  // A query or an attach can choose any start method, so this does not depend on the sink's own.
  const forBurst = startPlace(window, { start: "burst-with-keyframe", burst }).position;
  const forKeyframe = startPlace(window, { start: "latest-keyframe", burst }).position;
  const forBacklog = backlog ? atLeastBack(window, backlog, "backlog") : window.head;
  return earlier(forBurst, earlier(forKeyframe, forBacklog));
}

/** The oldest position with no more than the amount after it. `key` names the setting, for errors. */
export function atMostBack(window: Window, amount: Amount, key: string): Position {
  if (window.oldest.records === window.head.records) return window.head;
  const { unit, value } = reach(window, amount, key);
  return window.locate(unit, value);
}

/** The newest position with at least the amount after it, or the oldest if there is not that much. */
function atLeastBack(window: Window, amount: Amount, key: string): Position {
  if (window.oldest.records === window.head.records || amount.value === 0) return window.head;
  const { unit, value } = reach(window, amount, key);
  const found = window.locate(unit, value);
  if ((unit === "ms" ? window.msAt(found) : found[unit]) <= value) return found;
  const before = window.locate("records", found.records - 1);
  // Records that share a time came in together, and go out together.
  return unit === "ms" ? earlier(before, window.locate("ms", window.msAt(before))) : before;
}

/** The count or time that lies an amount back from the head. */
function reach({ head, info, newestMs }: Window, amount: Amount, key: string) {
  const { unit, value } = withoutSamples(amount, info, key);
  if (unit === "records") return { unit, value: head.records - value } as const;
  if (unit !== "ms") return { unit: "bytes", value: head.bytes - value } as const;
  if (info.bytesPerSecond === undefined) return { unit, value: newestMs - value } as const;
  return { unit: "bytes", value: head.bytes - Math.round((value * info.bytesPerSecond) / 1000) } as const;
}

/** The nearest position that is a whole number of samples away from stream byte `phaseBytes`. */
function inStep(window: Window, position: Position, phaseBytes: number): Position {
  const { cutBytes = 1, messages } = window.info;
  const excess = (((position.bytes - phaseBytes) % cutBytes) + cutBytes) % cutBytes;
  if (messages || excess === 0) return position;
  const back = position.bytes - excess;
  return window.locate("bytes", back >= window.oldest.bytes ? back : back + cutBytes);
}

/** False if any record will do for a keyframe. */
export function hasKeyframes({ info }: Window): boolean {
  return info.keyframes?.found === true;
}

export function keyframeFrom(window: Window, position: Position): Position | undefined {
  return window.keyframes[keyframeIndex(window, position.records)];
}

/** How many keyframes come before the record. */
function keyframeIndex({ keyframes }: Window, record: number): number {
  let low = 0;
  for (let high = keyframes.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((keyframes[middle]?.records ?? record) < record) low = middle + 1;
    else high = middle;
  }
  return low;
}

function at(position: Position): Place {
  return { position, awaitsKeyframe: false };
}

function awaiting(position: Position): Place {
  return { position, awaitsKeyframe: true };
}
