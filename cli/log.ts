import { destination, pino } from "pino";
import type { RunEvent } from "../src/supervisor/run.js";
import { finishesWithin, systemClock } from "../src/system/clock.js";
import { codeOf } from "../src/system/errors.js";
import { printable } from "../src/system/printable.js";

export type LogFormat = "text" | "json";

/** What waits for a reader that has stopped. Beyond it lines are dropped: a stuck log must not stop the recording. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const LAST_WORDS_MS = 5000;

export interface Log {
  write(event: RunEvent): void;
  close(): Promise<void>;
}

/** Writes events to standard error. */
export function openLog(format: LogFormat): Log {
  // On a terminal it shares the screen with the progress bar, so the two must write in order.
  const sync = process.stderr.isTTY === true;
  const output = destination({ fd: 2, sync, maxLength: MAX_WAITING_BYTES, retryEAGAIN: () => !readerIsGone });
  let readerIsGone = false;
  let dropped = 0;
  // There is nowhere to report that the log's own disk is full. It is tried again with the next line.
  output.on("error", (error) => {
    readerIsGone ||= codeOf(error) === "EPIPE";
  });
  output.on("drop", () => dropped++);
  const logger = pino(
    { base: null, timestamp: false, level: "debug", formatters: { level: (level) => ({ level }) } },
    output,
  );

  function write(event: RunEvent): void {
    const { level, time, event: name, ...fields } = event;
    if (format === "json") logger[level]({ time, event: name, ...fields });
    else if (level !== "debug") output.write(textLine(event));
  }

  output.on("drain", () => {
    const [events, time] = [dropped, new Date().toISOString()];
    dropped = 0;
    if (events > 0)
      write({ time, level: "warn", event: "log.dropped", events, message: `${events} lines were dropped` });
  });
  return {
    write,
    async close() {
      const written = new Promise((resolve) => output.once("close", resolve).once("error", resolve).end());
      if (readerIsGone || (await finishesWithin(systemClock, LAST_WORDS_MS, written))) return;
      readerIsGone = true;
      output.destroy();
    },
  };
}

function textLine({ time, level, event, message, source, sink, process }: RunEvent): string {
  const subject = sink ?? source ?? (process && `process ${process}`);
  const words = `${subject ? `${subject}: ` : ""}${message ?? event}`.split("\n").map(printable).join("\n    ");
  return `${time.slice(0, 19)}Z ${level.padEnd(5)} ${words}\n`;
}
