// Modified Julian Dates, in days of 86,400 seconds.
import type { Instant } from "./time.js";

const MJD_OF_1970 = 40_587;
const NANOS_PER_DAY = 86_400_000_000_000n;

/** Good to about 0.6 µs, which is all that a double holds. */
export function instantFromMjd(mjd: number): Instant {
  const days = Math.floor(mjd);
  return BigInt(days - MJD_OF_1970) * NANOS_PER_DAY + BigInt(Math.round((mjd - days) * Number(NANOS_PER_DAY)));
}

/** Decimal text, good to the nanosecond. */
export function formatMjd(time: Instant): string {
  const fraction = ((time % NANOS_PER_DAY) * 10n ** 16n) / NANOS_PER_DAY;
  return `${time / NANOS_PER_DAY + BigInt(MJD_OF_1970)}.${String(fraction).padStart(16, "0")}`;
}
