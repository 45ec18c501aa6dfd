import { statSync } from "node:fs";
import { resolve } from "node:path";
import type { RunStatus } from "../observe/status.js";
import { type PlanOptions, planFromText, readRecipeText } from "../plan/load-plan.js";
import type { Action } from "../plan/plan.js";
import { systemClock as clock } from "../system/clock.js";
import type { EventFields, Level, Report } from "../system/report.js";
import { startControlServer } from "./control-server.js";
import { createHoldings } from "./holdings.js";
import { reportWarnings } from "./reloader.js";
import { lockRun } from "./run-lock.js";
import { Supervisor } from "./supervisor.js";
import { watchRecipe } from "./watch-recipe.js";

export interface RunEvent extends EventFields {
  /** ISO 8601. */
  time: string;
  level: Level;
  event: string;
}

export interface RunOptions extends PlanOptions {
  /** The recipe itself. The path then only names the run and anchors relative paths. */
  text?: string;
  /** Reload when the file changes. On by default. */
  watch?: boolean;
  /** Serve metrics, health and the page. Any address but loopback needs the token. */
  http?: { address: string; token?: string };
  onEvent?(event: RunEvent): void;
}

export interface Run {
  /** Resolves when every source and sink is ready or has failed. */
  ready: Promise<void>;
  /** Resolves to the final status when every source has ended, or after `stop`. */
  done: Promise<RunStatus>;
  status(): Promise<RunStatus>;
  /** Reads the recipe again and resolves to what changed. If it rejects, the old recipe runs on. */
  reload(): Promise<Action[]>;
  /** Drains and seals. Resolves like `done`. */
  stop(): Promise<RunStatus>;
  /** Ends the capture processes where they stand. The next run recovers their open files. */
  abort(): Promise<RunStatus>;
}

/** Starts a recipe. Rejects if it is bad or already running. */
export async function runRecipe(recipePath: string, options: RunOptions = {}): Promise<Run> {
  const { shard, variables, watch = true, http, onEvent } = options;
  const report: Report = (level, event, fields) =>
    onEvent?.({ ...fields, time: new Date(clock.now()).toISOString(), level, event });
  const text = options.text ?? (await readRecipeText(recipePath));
  const { plan, warnings } = planFromText(text, recipePath, { shard, variables });
  const path = resolve(recipePath);
  const reloadable = options.text === undefined && statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  if (options.text === undefined) reportWarnings(warnings, report);

  const lock = await lockRun(recipePath, shard, clock, report);
  const cleanUps: (() => unknown)[] = [lock.release];
  const cleanUp = async () => {
    for (const step of cleanUps.reverse()) await step();
  };
  try {
    const supervisor = new Supervisor({
      recipe: { path, options: { shard, variables }, textInForce: text, warnings },
      reloadable,
      waitsWhenEmpty: reloadable && watch,
      shard,
      holdings: await createHoldings(report),
      lockFd: lock.fd,
      clock,
      report,
    });
    cleanUps.push((await startControlServer(path, shard, (request) => supervisor.handle(request))).close);
    if (http) {
      const { startHttpServer } = await import("../observe/http-server.js");
      const { url, close } = await startHttpServer({
        address: http.address,
        token: http.token,
        status: () => supervisor.status(),
        plan: () => supervisor.plan,
      });
      cleanUps.push(close);
      report("info", "http.listening", { url, message: `status page and metrics on ${url}` });
    }
    const ready = supervisor.start(plan);
    const onChange = () => supervisor.checkRecipe(watch ? "reloadIfChanged" : "compare");
    if (reloadable) cleanUps.push(watchRecipe(path, onChange, clock, report));
    const done = Promise.all([ready, supervisor.done])
      .finally(cleanUp)
      .then(() => supervisor.status());
    // A caller that waits only for `done` hears of a failed start there.
    ready.catch(() => supervisor.abort());
    return {
      ready,
      done,
      status: () => supervisor.freshStatus(),
      reload: () => supervisor.reload(),
      stop: () => supervisor.stop().then(() => done),
      abort: () => {
        supervisor.abort();
        return done;
      },
    };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}
