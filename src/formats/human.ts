const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** `1.5 GiB`: for people, never for parsing. */
export function humanBytes(bytes: number): string {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, Math.abs(bytes))) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1))} ${BYTE_UNITS[power]}`;
}

/** `250ms`, `12.5s`, `1h30m`: the two largest units. */
export function humanDuration(ms: number): string {
  if (ms < 1000) return `${Number(ms.toPrecision(3))}ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  const pair = (large: number, small: number, names: string) => {
    const rest = Math.floor((seconds % large) / small);
    return `${Math.floor(seconds / large)}${names[0]}${rest > 0 ? `${rest}${names[1]}` : ""}`;
  };
  if (seconds < 3600) return pair(60, 1, "ms");
  return seconds < 86_400 ? pair(3600, 60, "hm") : pair(86_400, 3600, "dh");
}

/** `1 record`, `12,000 records`. */
export function humanCount(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}
