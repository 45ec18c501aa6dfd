// Drives the built command. Run `npm run build` first.
import { EventEmitter, once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { tempDir } from "./folders.js";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Runs a command to its end, whatever its exit status. Takes execa's options. */
export function takeup(args, options = {}) {
  return execa(process.execPath, [CLI, ...args], {
    reject: false,
    stripFinalNewline: false,
    maxBuffer: 1e9,
    ...options,
  });
}

export async function takeupJson(args, options = {}) {
  const { stdout, stderr, exitCode } = await takeup([...args, "--json"], options);
  if (exitCode !== 0) throw new Error(`takeup ${args.join(" ")} failed: ${stderr}`);
  return JSON.parse(stdout);
}

/** Saves text, or `{ sources, sinks }`, in one step. */
export function writeRecipe(path, recipe) {
  writeFileSync(`${path}.new`, typeof recipe === "string" ? recipe : stringify({ version: 1, ...recipe }));
  renameSync(`${path}.new`, path);
  return path;
}

/** Asks again until the answer is truthy: for states that announce themselves by no event. */
export async function until(check, what = String(check)) {
  const deadline = performance.now() + 60_000;
  while (performance.now() < deadline) {
    const answer = await check();
    if (answer) return answer;
    await delay(20);
  }
  throw new Error(`gave up waiting for ${what}`);
}

/**
 * Starts `takeup run` on a recipe, saved in `dir`. It is ended after the test.
 * `prefix` is a command to run it under; other options go to execa.
 */
export function launch(recipe, { dir = tempDir(), args = [], prefix = [], ...options } = {}) {
  const path = join(dir, "recipe.yaml");
  if (recipe !== undefined) writeRecipe(path, recipe);
  const [program, ...words] = [...prefix, process.execPath, CLI, "run", path, "--log", "json", ...args];
  const child = execa(program, words, { reject: false, buffer: { stderr: false }, encoding: "buffer", ...options });
  const events = [];
  const news = new EventEmitter().setMaxListeners(0);
  let over = false;
  const lines = createInterface({ input: child.stderr }).on("line", (line) => {
    events.push(line.startsWith("{") ? JSON.parse(line) : { event: "text", message: line });
    news.emit("news");
  });
  const exited = Promise.all([child, once(lines, "close")]).then(([result]) => {
    over = true;
    news.emit("news");
    return { exitCode: result.exitCode, stdout: result.stdout && Buffer.from(result.stdout) };
  });
  onTestFinished(async () => {
    child.kill("SIGTERM");
    await exited;
  });

  const all = (name) => events.filter(({ event }) => event === name);
  const run = {
    dir,
    path,
    child,
    events,
    /** Resolves to `{ exitCode, stdout }`. */
    exited,
    all,
    /** The first such event, past or future, from `events[from]` on. */
    async event(name, matches = (_event) => true, from = 0) {
      for (let next = from; ; next++) {
        while (next >= events.length) {
          if (over) throw new Error(`takeup ended without "${name}":\n${JSON.stringify(events.slice(-12), null, 1)}`);
          await once(news, "news");
        }
        if (events[next].event === name && matches(events[next])) return events[next];
      }
    },
    /** The first such event after this call. */
    nextEvent: (name, matches = undefined) => run.event(name, matches, events.length),
    /** Saves a new recipe and waits for the outcome. */
    edit(changed, outcome = "reload.applied") {
      const seen = run.nextEvent(outcome);
      writeRecipe(path, changed);
      return seen;
    },
    status: () => takeupJson(["status", path]),
    ctl: (...command) => takeup(["ctl", path, ...command]),
    /** The port that a source or a serve sink listened on when the run became ready. */
    async port(name) {
      const { addresses } = await run.event("ready");
      return Number(addresses[name].match(/:(\d+)\/?$/)[1]);
    },
    /** The current capture process of a source. */
    capturePid: (source) => all("capture.started").findLast(({ sources }) => sources.includes(source)).pid,
    stop(signal = "SIGTERM") {
      process.kill(child.pid, signal);
      return exited;
    },
  };
  return run;
}

/** Like `launch`, and waits until the run is ready. */
export async function start(recipe, options = {}) {
  const run = launch(recipe, options);
  await run.event("ready");
  return run;
}
