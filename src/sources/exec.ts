import type { ExecSourceSettings } from "../recipe/settings.js";
import { startChild } from "../system/child.js";
import { finishesWithin, whenAborted } from "../system/clock.js";
import { withAnySignal } from "../system/signals.js";
import { ByteInput, silenceError } from "./intake/byte-input.js";
import { retryable } from "./intake/cutter.js";
import type { RunSource } from "./source.js";

/** After the command exits, a filter that it started has this long to pass on the last of its output. */
const STRAGGLER_MS = 500;

export const runExecSource: RunSource<ExecSourceSettings> = async (context) => {
  const { settings, signal, idle, clock } = context;
  const input = await ByteInput.openAnew(context, "restart");
  const child = await startChild({ ...settings, pipe: "stdout" }, context);
  if (!child.stdout) throw new Error("the command has no standard output");
  context.ready();

  const gone = new AbortController();
  const reading = input.read(child.stdout, { stop: gone.signal, hurry: signal });
  const exited = child.exited.then(() => finishesWithin(clock, STRAGGLER_MS, reading));
  // A failure to read is thrown below, once the command is gone.
  await withAnySignal([signal, idle], (told) =>
    Promise.allSettled([Promise.race([whenAborted(told), exited, reading.then(() => exited)])]),
  );
  const silent = idle.aborted;
  const exit = await child.end(settings.stop_grace);
  gone.abort();
  await reading.catch((error) => Promise.reject(retryable(error)));

  if (signal.aborted) return;
  if (silent) throw silenceError(settings.command[0] ?? "the command", settings.idle_timeout);
  if (exit.code !== 0) throw new Error(child.explain(exit));
};
