import { humanBytes, humanDuration } from "../src/formats/human.js";
import { type Clock, systemClock } from "../src/system/clock.js";

export interface Progress {
  update(doneBytes: number, totalBytes: number): void;
  /** Takes the bar off the screen so that a line can be printed. The next update brings it back. */
  clear(): void;
  stop(): void;
}

type Terminal = Pick<NodeJS.WriteStream, "isTTY" | "columns" | "write">;

const REDRAW_MS = 100;
/** The rate is that of the last few seconds, so that the time left follows a change of speed. */
const RATE_WINDOW_MS = 5000;
const ERASE_LINE = "\r\x1b[K";

/** A bar with the rate and the time left. It shows only on a terminal. */
export function startProgress(
  label: string,
  terminal: Terminal = process.stderr,
  clock: Clock = systemClock,
): Progress {
  const readings: { atMs: number; doneBytes: number }[] = [];
  let active = terminal.isTTY === true && process.env.TERM !== "dumb";
  let shown = false;
  const clear = () => {
    if (shown) terminal.write(ERASE_LINE);
    shown = false;
  };
  return {
    update(doneBytes, totalBytes) {
      if (!active) return;
      const atMs = clock.monotonic();
      if (shown && atMs - (readings.at(-1)?.atMs ?? 0) < REDRAW_MS) return;
      while (readings.length > 1 && atMs - (readings[1]?.atMs ?? atMs) >= RATE_WINDOW_MS) readings.shift();
      const [oldest] = readings;
      const bytesPerMs = oldest && atMs > oldest.atMs ? (doneBytes - oldest.doneBytes) / (atMs - oldest.atMs) : 0;
      readings.push({ atMs, doneBytes });
      terminal.write(ERASE_LINE + barLine(label, doneBytes, totalBytes, bytesPerMs, terminal.columns || 80));
      shown = true;
    },
    clear,
    stop() {
      clear();
      active = false;
    },
  };
}

function barLine(label: string, doneBytes: number, totalBytes: number, bytesPerMs: number, columns: number): string {
  const share = totalBytes > 0 ? Math.min(1, doneBytes / totalBytes) : 1;
  const facts = [`${Math.floor(share * 100)}%`.padStart(4), `${humanBytes(doneBytes)} of ${humanBytes(totalBytes)}`];
  if (bytesPerMs > 0) {
    const leftSeconds = Math.ceil(Math.max(0, totalBytes - doneBytes) / bytesPerMs / 1000);
    facts.push(
      `${humanBytes(bytesPerMs * 1000)}/s`,
      `${leftSeconds > 0 ? humanDuration(leftSeconds * 1000) : "0s"} left`,
    );
  }
  // The bar's width leaves room for the longest figures, so that it holds still while they change.
  const width = Math.min(40, columns - label.length - 62);
  const bar = width >= 5 ? ` [${"#".repeat(Math.floor(share * width)).padEnd(width, "-")}]` : "";
  // A line that wrapped could not be erased.
  return `${label}${bar} ${facts.join("  ")}`.slice(0, columns - 1);
}
