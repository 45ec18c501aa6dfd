import type { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { type Clock, finishesWithin } from "./clock.js";
import { codeOf, messageOf } from "./errors.js";
import { printable } from "./printable.js";
import type { Report } from "./report.js";

const MAX_LINE_CHARS = 1000;
const LINES_PER_WINDOW = 100;
const WINDOW_MS = 10_000;
/** Only a process that left the group can hold a pipe open for longer. */
const LAST_WORDS_MS = 250;

export interface ChildOutput {
  readonly lastLine: string;
  /** Logs what is still in the pipes, and closes them. */
  close(): Promise<void>;
}

/** Logs a command's lines. Everything is read, so that the command never blocks, but a flood is only counted. */
export function logOutput(
  streams: Readable[],
  program: string,
  { clock, report }: { clock: Clock; report: Report },
): ChildOutput {
  let windowStart = clock.monotonic();
  let logged = 0;
  let suppressed = 0;
  let lastLine = "";

  const reportSuppressed = () => {
    if (suppressed === 0) return;
    const message = `${program} wrote ${suppressed} more lines, which were left out of the log`;
    report("warn", "command.flooded", { lines: suppressed, message });
    suppressed = 0;
  };
  const log = (lines: string[]) => {
    if (clock.monotonic() - windowStart >= WINDOW_MS) {
      reportSuppressed();
      windowStart = clock.monotonic();
      logged = 0;
    }
    for (const text of lines) {
      if (text === "") continue;
      lastLine = text;
      if (logged++ >= LINES_PER_WINDOW) suppressed++;
      else report("info", "command.output", { line: logLine(text), message: `${program}: ${logLine(text)}` });
    }
  };
  const follow = async (stream: Readable) => {
    let partial = "";
    stream.setEncoding("utf8").on("data", (text: string) => {
      // Progress meters end their lines with a carriage return alone.
      const lines = (partial + text).split(/[\r\n]/);
      partial = (lines.pop() ?? "").slice(0, MAX_LINE_CHARS);
      log(lines);
    });
    try {
      await finished(stream, { writable: false });
    } catch (error) {
      if (codeOf(error) !== "ERR_STREAM_PREMATURE_CLOSE") log([`(output lost: ${messageOf(error)})`]);
    }
    log([partial]);
  };

  const ended = Promise.all(streams.map(follow));
  return {
    get lastLine() {
      return logLine(lastLine);
    },
    async close() {
      await finishesWithin(clock, LAST_WORDS_MS, ended);
      for (const stream of streams) stream.destroy();
      await ended;
      reportSuppressed();
    },
  };
}

function logLine(line: string): string {
  return printable(line.slice(0, MAX_LINE_CHARS).replaceAll("\t", " ").trimEnd());
}
