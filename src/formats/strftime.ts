import { type Instant, splitInstant } from "./time.js";

const DAY_MS = 86_400_000;
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = "January February March April May June July August September October November December".split(" ");

interface LocalTime {
  /** Its UTC fields show the local time. */
  date: Date;
  seconds: number;
  nanos: string;
  offsetMs: number;
  zone: string;
}

const pad = (value: number, digits = 2) => String(value).padStart(digits, "0");
const dayOfYear = (date: Date) => Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / DAY_MS) + 1;
/** An ISO week belongs to the year of its Thursday. */
const thursday = (date: Date) => new Date(date.getTime() + (4 - (date.getUTCDay() || 7)) * DAY_MS);

const CONVERSIONS: Record<string, (time: LocalTime) => string> = {
  "%Y": ({ date }) => pad(date.getUTCFullYear(), 4),
  "%y": ({ date }) => pad(date.getUTCFullYear() % 100),
  "%m": ({ date }) => pad(date.getUTCMonth() + 1),
  "%d": ({ date }) => pad(date.getUTCDate()),
  "%j": ({ date }) => pad(dayOfYear(date), 3),
  "%H": ({ date }) => pad(date.getUTCHours()),
  "%I": ({ date }) => pad(date.getUTCHours() % 12 || 12),
  "%p": ({ date }) => (date.getUTCHours() < 12 ? "AM" : "PM"),
  "%M": ({ date }) => pad(date.getUTCMinutes()),
  "%S": ({ date }) => pad(date.getUTCSeconds()),
  "%L": ({ nanos }) => nanos.slice(0, 3),
  "%3N": ({ nanos }) => nanos.slice(0, 3),
  "%f": ({ nanos }) => nanos.slice(0, 6),
  "%6N": ({ nanos }) => nanos.slice(0, 6),
  "%N": ({ nanos }) => nanos,
  "%9N": ({ nanos }) => nanos,
  "%s": ({ seconds }) => String(seconds),
  "%F": (time) => expand("%Y-%m-%d", time),
  "%T": (time) => expand("%H:%M:%S", time),
  "%R": (time) => expand("%H:%M", time),
  "%a": (time) => expand("%A", time).slice(0, 3),
  "%A": ({ date }) => DAYS[date.getUTCDay()] ?? "",
  "%b": (time) => expand("%B", time).slice(0, 3),
  "%B": ({ date }) => MONTHS[date.getUTCMonth()] ?? "",
  "%u": ({ date }) => String(date.getUTCDay() || 7),
  "%w": ({ date }) => String(date.getUTCDay()),
  "%G": ({ date }) => pad(thursday(date).getUTCFullYear(), 4),
  "%V": ({ date }) => pad(Math.ceil(dayOfYear(thursday(date)) / 7)),
  "%z": ({ offsetMs }) => {
    const minutes = Math.round(Math.abs(offsetMs) / 60_000);
    return `${offsetMs < 0 ? "-" : "+"}${pad(Math.floor(minutes / 60))}${pad(minutes % 60)}`;
  },
  "%Z": ({ zone, seconds }) => zoneName(zone, "short", seconds * 1000),
  "%%": () => "%",
};

export function isConversion(text: string): boolean {
  return text in CONVERSIONS;
}

export function strftime(pattern: string, time: Instant, zone: string): string {
  const [seconds, nanos] = splitInstant(time);
  const offsetMs = zoneOffsetMs(zone, seconds * 1000);
  return expand(pattern, { date: new Date(seconds * 1000 + offsetMs), seconds, nanos: pad(nanos, 9), offsetMs, zone });
}

function expand(pattern: string, time: LocalTime): string {
  return pattern.replace(/%\d?./g, (conversion) => CONVERSIONS[conversion]?.(time) ?? conversion);
}

/** Local time less UTC, at a moment. */
export function zoneOffsetMs(zone: string, ms: number): number {
  if (zone === "UTC") return 0;
  const [, sign, hours = "0", minutes = "0"] = /([+-])(\d+):(\d+)/.exec(zoneName(zone, "longOffset", ms)) ?? [];
  return (sign === "-" ? -60_000 : 60_000) * (Number(hours) * 60 + Number(minutes));
}

const formatters = new Map<string, Intl.DateTimeFormat>();

function zoneName(zone: string, timeZoneName: "short" | "longOffset", ms: number): string {
  const key = `${zone} ${timeZoneName}`;
  const formatter = formatters.get(key) ?? new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName });
  formatters.set(key, formatter);
  return formatter.formatToParts(ms).find(({ type }) => type === "timeZoneName")?.value ?? "";
}
