import { zoneOffsetMs } from "../../formats/strftime.js";
import { type Instant, instantFromMs, msOf, splitInstant } from "../../formats/time.js";
import type { RotateSettings } from "../../recipe/settings.js";

/** The record times that belong in a segment under `rotate.every`. */
export interface TimeWindow {
  /** An earlier time means that the clock was set back, which ends the segment too. */
  fromSeconds: number;
  until: Instant;
  untilSeconds: number;
  untilNanos: number;
}

const HOUR_MS = 3_600_000;

/** `previous` is the window of the segment before, if there was one. */
export function windowFrom(start: Instant, rotate: RotateSettings, zone: string, previous?: TimeWindow) {
  if (rotate.every === undefined) return undefined;
  const every = instantFromMs(rotate.every) || 1n;
  let until = start + every;
  if (rotate.align) until = nextMultiple(start, every, zone);
  // Keyframes come late. On a fixed grid, the delays do not add up.
  else if (rotate.at === "keyframe" && previous && previous.until <= start) until -= (start - previous.until) % every;
  const [untilSeconds, untilNanos] = splitInstant(until);
  const fromSeconds = Math.floor((msOf(start) - Math.max(1000, rotate.every)) / 1000);
  return { fromSeconds, until, untilSeconds, untilNanos } satisfies TimeWindow;
}

function nextMultiple(start: Instant, every: bigint, zone: string): Instant {
  const offsetAt = (time: Instant) => BigInt(zoneOffsetMs(zone, msOf(time))) * 1_000_000n;
  const offset = offsetAt(start);
  const next = ((start + offset) / every + 1n) * every - offset;
  // A day that summer time makes shorter or longer still ends at midnight.
  const corrected = msOf(every) > HOUR_MS ? next - (offsetAt(next) - offset) : next;
  return corrected > start ? corrected : next;
}
