/** Nanoseconds since 1970, UTC. Used per file or gap; per record, times are a pair of whole seconds and nanoseconds. */
export type Instant = bigint;

export const NANOS_PER_SECOND = 1_000_000_000n;

export function instantOf(seconds: number, nanos: number): Instant {
  return BigInt(seconds) * NANOS_PER_SECOND + BigInt(nanos);
}

export function splitInstant(time: Instant): [seconds: number, nanos: number] {
  return [Number(time / NANOS_PER_SECOND), Number(time % NANOS_PER_SECOND)];
}

export function instantFromMs(ms: number): Instant {
  const whole = Math.floor(ms);
  return BigInt(whole) * 1_000_000n + BigInt(Math.round((ms - whole) * 1e6));
}

export function msOf(time: Instant): number {
  return Number(time / 1000n) / 1000;
}

/** Under overload thousands of gaps fall in one second, and a `Date` for each would take much of the time. */
let lastSecond = { seconds: Number.NaN, text: "" };

/** ISO 8601 in UTC with nine decimals, so that texts sort as the times do. */
export function formatInstant(time: Instant): string {
  const [seconds, nanos] = splitInstant(time);
  if (seconds !== lastSecond.seconds)
    lastSecond = { seconds, text: new Date(seconds * 1000).toISOString().slice(0, -5) };
  return `${lastSecond.text}.${String(nanos).padStart(9, "0")}Z`;
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d+))?)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?$/i;

/** Reads ISO 8601 to the nanosecond; without a zone, UTC. Undefined if the text is no such time. */
export function parseInstant(text: string): Instant | undefined {
  const match = ISO_TIME.exec(text.trim());
  if (!match) return undefined;
  const [, date = "", minute = "00:00", second = ":00", fraction = "", zone = "Z"] = match;
  const offset = /z/i.test(zone) ? "Z" : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : "00"}`;
  const ms = Date.parse(`${date}T${minute}${second}${offset}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(ms) || !new Date(`${date}T00:00:00Z`).toISOString().startsWith(date)) return undefined;
  return BigInt(ms) * 1_000_000n + BigInt(fraction.slice(0, 9).padEnd(9, "0"));
}

/** Null if there is no time to move. */
export function shiftedTime(text: string | null, shift: bigint): string | null {
  const time = parseInstant(text ?? "");
  return time === undefined ? null : formatInstant(time + shift);
}
