// What the scenarios share. A scenario is a file in scenarios/ that exports `async function run()` and calls `row`.
import { spawn, spawnSync } from "node:child_process";
import { EventEmitter, once } from "node:events";
import {
  closeSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { checked, libc } from "../../dist/src/system/linux/libc.js";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** With `--smoke`, a scenario does as little as shows that it works. Its figures then mean nothing. */
export const smoke = process.argv.includes("--smoke");
export const ROUNDS = smoke ? 1 : 3;

/** The load and the program under test each get a core of their own. */
export const Core = { load: 0, subject: availableParallelism() > 1 ? 1 : 0 };

const fallocate = libc("int fallocate(int fd, int mode, long offset, long bytes)");
const [PUNCH_HOLE_KEEP_SIZE, PAGE_BYTES] = [3, 4096];

const cleanUps = [];
let warmBytes = 0;

export function cleanUp() {
  for (const step of cleanUps.splice(0).reverse()) step();
  warmBytes = 0;
}

/** A folder on tmpfs, or on the real disk. It is removed after the scenario. */
export function scratchDir({ disk = false } = {}) {
  const dir = mkdtempSync(join(disk ? "/var/tmp" : "/dev/shm", "takeup-bench-"));
  cleanUps.push(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/**
 * The host of a virtual machine takes back memory that has been free for two seconds, and the next write to it takes
 * four times as long. That would count against whoever writes most or starts later. It takes only whole blocks of
 * 2 MiB, so memory is written once and then freed but for a page here and there, until the scenario ends.
 */
export function warmMemory(bytes) {
  if (bytes <= warmBytes) return;
  const fd = openSync(join(scratchDir(), "ballast"), "w");
  const block = Buffer.alloc(512 * 1024);
  for (let at = 0; at < bytes; at += block.length) writeSync(fd, block);
  for (let at = 0; at < bytes; at += block.length) {
    checked(fallocate(fd, PUNCH_HOLE_KEEP_SIZE, at + PAGE_BYTES, block.length - PAGE_BYTES), "free the ballast");
  }
  closeSync(fd);
  warmBytes = bytes;
}

export function needPrograms(...names) {
  for (const name of names) {
    if (spawnSync("which", [name]).status !== 0) throw new Error(`${name} is not installed`);
  }
}

/** Starts a program, on one core if asked. It is killed after the scenario. `exited` resolves to its exit status. */
export function startProgram(command, { core = undefined, ...options } = {}) {
  const [program, ...words] = core === undefined ? command : ["taskset", "-c", String(core), ...command];
  const child = spawn(program, words, { stdio: "ignore", ...options });
  cleanUps.push(() => child.kill("SIGKILL"));
  const exited = once(child, "close").then(([code]) => code);
  const stop = (signal = "SIGINT") => {
    child.kill(signal);
    return exited;
  };
  return Object.assign(child, { exited, stop });
}

export function writeRecipe(path, recipe) {
  writeFileSync(`${path}.new`, stringify({ version: 1, ...recipe }));
  renameSync(`${path}.new`, path);
  return path;
}

/** Starts `takeup run` on `{ sources, sinks }`, saved in `dir`, and waits until it is ready. */
export async function startTakeup(recipe, { dir = scratchDir(), core = undefined } = {}) {
  const path = writeRecipe(join(dir, "recipe.yaml"), recipe);
  const command = [process.execPath, CLI, "run", path, "--log", "json"];
  const child = startProgram(command, { core, stdio: ["ignore", "ignore", "pipe"] });
  const events = [];
  const news = new EventEmitter();
  createInterface({ input: child.stderr }).on("line", (line) => {
    events.push(line.startsWith("{") ? JSON.parse(line) : { event: "text", message: line });
    news.emit(events.at(-1).event, events.at(-1));
  });
  const failure = child.exited.then(() => [undefined]);
  /** The next event of that name. */
  async function nextEvent(name) {
    const [event] = await Promise.race([once(news, name), failure]);
    if (!event) throw new Error(`takeup ended without "${name}": ${JSON.stringify(events.slice(-5))}`);
    return event;
  }
  const { addresses } = await nextEvent("ready");
  const port = (name) => Number(addresses[name].match(/:(\d+)\/?$/)[1]);
  return Object.assign(child, { dir, path, events, nextEvent, port });
}

function threadsOf(pid) {
  return readdirSync(`/proc/${pid}/task`).map((thread) => `/proc/${pid}/task/${thread}`);
}

function familyOf(pid) {
  const children = threadsOf(pid).flatMap((thread) => readFileSync(`${thread}/children`, "utf8").match(/\d+/g) ?? []);
  return [pid, ...children.flatMap(familyOf)];
}

/** CPU time so far and resident memory now, of a running process and all below it. Shared pages count in each. */
export function usageOf(pid) {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const family = familyOf(pid);
  const nanos = family
    .flatMap(threadsOf)
    .map((thread) => Number.parseInt(readFileSync(`${thread}/schedstat`, "utf8"), 10));
  const kib = family.map((one) => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${one}/status`, "utf8"))?.[1] ?? 0));
  return { cpuSeconds: sum(nanos) / 1e9, memoryMiB: sum(kib) / 1024 };
}

export function percentile(values, share) {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))];
}

export function median(values) {
  return percentile(values, 0.5);
}

/** Runs `{ name: async () => number }` in turn, round after round, so that the machine's moods hit all alike. */
export async function alternate(contenders, rounds = ROUNDS) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, measure] of Object.entries(contenders)) results[name].push(await measure());
  }
  return results;
}

const figure = (value) => String(Number(value.toPrecision(3)));

function withSpread(values) {
  const spread = values.length > 1 ? ` (${figure(Math.min(...values))} to ${figure(Math.max(...values))})` : "";
  return figure(median(values)) + spread;
}

/**
 * Prints one result. `results` is `{ name: [measurements] }`, as `alternate` gives it. The target, `{ atLeast }` or
 * `{ atMost }`, is for the first name's median: as a ratio to the best of the others, or by itself if it is alone.
 */
export function row(work, unit, results, target = {}) {
  const [ours, ...others] = Object.values(results).map(median);
  const best = target.atMost === undefined ? Math.max(...others) : Math.min(...others);
  const score = others.length > 0 ? ours / best : ours;
  const met =
    score >= (target.atLeast ?? Number.NEGATIVE_INFINITY) && score <= (target.atMost ?? Number.POSITIVE_INFINITY);
  const bound = Object.entries(target).map(
    ([kind, value]) => `${kind === "atMost" ? "at most" : "at least"} ${figure(value)}`,
  )[0];
  const parts = Object.entries(results).map(([name, values]) => `${name} ${withSpread(values)}`);
  if (others.length > 0) parts.push(`ratio ${figure(score)}`);
  if (bound) parts.push(`target ${bound}: ${met ? "met" : "MISSED"}`);
  console.log(`${work} [${unit}]\n    ${parts.join("; ")}`);
}
