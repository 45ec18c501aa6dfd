import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { PORTS } from "./recipe.mjs";

const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const PATIENCE_MS = 45_000;

export async function until(check, what) {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await delay(13)) {
    const answer = await check();
    if (answer) return answer;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** Resolves to the command's output, and rejects if it fails. */
export async function takeup(folder, ...args) {
  const env = { ...process.env, TAKEUP_RUNTIME_DIR: folder };
  const options = { cwd: folder, env, maxBuffer: 1e9, timeout: 4 * PATIENCE_MS };
  return (await promisify(execFile)(process.execPath, [CLI, ...args], options)).stdout;
}

export function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

export function saveRecipe(folder, text) {
  writeFileSync(join(folder, "recipe.new"), text);
  renameSync(join(folder, "recipe.new"), join(folder, "recipe.yaml"));
}

/** One `takeup run`, in a process group of its own. Its events are added to `events.jsonl`. */
export class Run {
  /** The latest `capture.started` of each process that has not exited. */
  captures = new Map();
  #latest = new Map();

  constructor(folder) {
    const args = [CLI, "run", "recipe.yaml", "--log", "json", "--http", `127.0.0.1:${PORTS.http}`];
    const env = { ...process.env, TAKEUP_RUNTIME_DIR: folder };
    const child = spawn(process.execPath, args, { cwd: folder, env, detached: true, stdio: ["ignore", 1, "pipe"] });
    this.pid = child.pid;
    this.exited = once(child, "exit").then(([code]) => code);
    createInterface({ input: child.stderr }).on("line", (line) => {
      const event = /^\{.*\}$/.test(line) ? JSON.parse(line) : { event: "text", level: "error", message: line };
      appendFileSync(join(folder, "events.jsonl"), `${JSON.stringify(event)}\n`);
      this.#latest.set(event.event, event);
      if (event.event === "capture.started") this.captures.set(event.process, event);
      if (event.event === "capture.exited") this.captures.delete(event.process);
    });
  }

  /** The next event with one of these names. */
  next(...names) {
    for (const name of names) this.#latest.delete(name);
    return until(() => names.map((name) => this.#latest.get(name)).find(Boolean), names.join(" or "));
  }

  async status() {
    return (await fetch(`http://127.0.0.1:${PORTS.http}/status`)).json();
  }
}
