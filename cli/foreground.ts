import type { RunStatus } from "../src/observe/status.js";
import { type Run, type RunOptions, runRecipe } from "../src/supervisor/run.js";
import { sleep, systemClock } from "../src/system/clock.js";
import { type LogFormat, openLog } from "./log.js";
import { type Progress, startProgress } from "./progress.js";
import { hasFailed, summaryEvent } from "./summary.js";

const PROGRESS_MS = 250;
/** A terminal's Ctrl-C can arrive twice, once from a wrapper such as npm. Only a later one means "now". */
const SAME_SIGNAL_MS = 1000;

export interface ForegroundOptions extends Omit<RunOptions, "text" | "onEvent"> {
  log: LogFormat;
}

/** Runs a recipe to its end, with its log, signals, progress bar, summary and exit status. */
export async function runInForeground(
  recipe: { path: string; text?: string },
  options: ForegroundOptions,
): Promise<void> {
  const log = openLog(options.log);
  const progress = startProgress("takeup");
  const onEvent: RunOptions["onEvent"] = (event) => {
    progress.clear();
    log.write(event);
  };
  const starting = runRecipe(recipe.path, { ...options, text: recipe.text, onEvent });
  // A failure of the start or of a reload is reported elsewhere.
  const whenStarted = (action: (run: Run) => Promise<unknown>) => void starting.then(action).catch(() => {});
  let firstSignalMs: number | undefined;
  const stop = () => {
    firstSignalMs ??= systemClock.monotonic();
    const insistent = systemClock.monotonic() - firstSignalMs > SAME_SIGNAL_MS;
    whenStarted((run) => (insistent ? run.abort() : run.stop()));
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  // Without a recipe file there is nothing to reload, and the signal has its first meaning: the terminal is gone.
  process.on("SIGHUP", recipe.text === undefined ? () => whenStarted((run) => run.reload()) : stop);

  // Node would end the process, and with it every recording, for a fault that may concern only one.
  process.on("unhandledRejection", (error) => {
    const message = error instanceof Error ? error.stack : String(error);
    onEvent({ time: new Date().toISOString(), level: "error", event: "run.fault", message });
  });

  const over = new AbortController();
  try {
    const run = await starting;
    if (process.stderr.isTTY && options.log === "text") void showProgress(run, progress, over.signal);
    const status = await run.done;
    progress.stop();
    log.write(summaryEvent(status));
    if (hasFailed(status)) process.exitCode = 1;
  } finally {
    over.abort();
    await log.close();
  }
}

async function showProgress(run: Run, progress: Progress, over: AbortSignal): Promise<void> {
  for (; !over.aborted; await sleep(systemClock, PROGRESS_MS, over)) {
    const { sources, sinks }: RunStatus = await run.status();
    if (sources.length === 0 || sources.some(({ expected_bytes }) => expected_bytes === undefined)) continue;
    const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
    const behind = (source: string) =>
      Math.max(0, ...sinks.map(({ from, waiting }) => (from === source ? waiting.bytes : 0)));
    const doneBytes = sum(sources.map(({ name, received }) => received.bytes - behind(name)));
    progress.update(doneBytes, sum(sources.map(({ expected_bytes = 0 }) => expected_bytes)));
  }
}
