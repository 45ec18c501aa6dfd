import type { ExecSinkSettings } from "../recipe/settings.js";
import { startChild } from "../system/child.js";
import { finishesWithin } from "../system/clock.js";
import { type Link, ReconnectingSink } from "./outlet/reconnecting-sink.js";
import type { OpenSink, SinkContext } from "./sink.js";

/** A command that has already had its grace after the end of its input gets no more than this after SIGTERM. */
const LAST_CALL_MS = 1000;
/** A command that dies closes its input an instant before its exit is known. */
const EXIT_MS = 100;

export const openExecSink: OpenSink<ExecSinkSettings> = async (settings, context) => {
  const open = () => startCommand(settings, context);
  return new ReconnectingSink(context, { name: settings.command[0] ?? "the command", open }, await open());
};

async function startCommand(settings: ExecSinkSettings, context: SinkContext): Promise<Link> {
  const { clock } = context;
  const child = await startChild({ ...settings, pipe: "stdin" }, context);
  const { stdin } = child;
  if (!stdin) throw new Error("the command has no standard input");
  const broken = new AbortController();
  stdin.on("error", () => broken.abort());
  child.exited.then(() => broken.abort());
  return {
    outlet: stdin,
    broken: broken.signal,
    async finish() {
      stdin.end();
      const inTime = await finishesWithin(clock, settings.stop_grace, child.exited);
      const exit = await child.end(inTime ? settings.stop_grace : Math.min(settings.stop_grace, LAST_CALL_MS));
      if (!inTime) return `${settings.command[0]} did not finish within "stop_grace" of the end of its input`;
      return exit.code === 0 ? undefined : child.explain(exit);
    },
    async drop() {
      stdin.destroy();
      await finishesWithin(clock, EXIT_MS, child.exited);
      return child.explain(await child.end(settings.stop_grace));
    },
  };
}
