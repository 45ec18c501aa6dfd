import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needLinux } from "../support/needs.js";
import { isRunning, shell, tcpServer } from "../support/peers.js";
import { CLI, launch, start, takeupJson, until, writeRecipe } from "../support/takeup.js";

const toFiles = (source) => ({ sources: { in: source }, sinks: { out: { type: "file", from: "in", dir: "out" } } });
const exec = (script, keys = {}) => toFiles({ type: "exec", command: shell(script), ...keys });
const recorded = (run) => String(joinedSegments(join(run.dir, "out")));
const passThrough = { sources: { in: { type: "stdin" } }, sinks: { out: { type: "stdout", from: "in" } } };
/** The new process shares the standard streams, and starting it makes them blocking. */
const withSecondProcess = ({ sources, sinks }) => ({
  sources: { ...sources, other: { type: "udp", address: "127.0.0.1", port: 0 } },
  sinks: { ...sinks, more: { type: "file", from: "other", dir: "more" } },
});

test("a command that ignores SIGTERM is gone after the grace, with its children", async (context) => {
  needLinux(context);
  const run = await start(exec("trap '' TERM; sleep 600 & echo $$ $! >&2; wait", { stop_grace: "200ms" }));
  const pids = (await run.event("command.output")).line.split(" ");
  expect(pids.map(isRunning)).toEqual([true, true]);
  expect((await run.stop()).exitCode).toBe(0);
  await until(() => !pids.some(isRunning));
  expect(run.all("command.killed")).toHaveLength(1);
});

test("what a command writes while it shuts down is recorded", async () => {
  const run = await start(
    exec("trap 'sleep 0.1; echo trailer; exit' TERM; echo body; echo up >&2; while :; do sleep 0.05; done"),
  );
  await run.event("command.output");
  expect((await run.stop("SIGINT")).exitCode).toBe(0);
  expect(recorded(run)).toBe("body\ntrailer\n");
});

test("floods on both outputs neither freeze a command nor grow our memory", async (context) => {
  needLinux(context);
  const flood = "yes warning | head -c 4000000 >&2 & head -c 400000000 /dev/zero; wait; exec sleep 600";
  const run = await start({
    sources: { in: { type: "exec", command: shell(flood), buffer: "8MiB" } },
    sinks: { out: { type: "exec", from: "in", command: shell("head -c 400000000 | wc -c; cat") } },
  });
  await run.event("command.output", ({ line }) => line === "400000000");
  const status = readFileSync(`/proc/${run.capturePid("in")}/status`, "utf8");
  expect(Number(/VmHWM:\s+(\d+) kB/.exec(status)[1])).toBeLessThan(250_000);
  expect((await run.stop()).exitCode).toBe(0);
  expect(run.events.length).toBeLessThan(1000);
});

test("a killed capture process leaves no command behind, and a gap before the next", async (context) => {
  needLinux(context);
  const run = await start(exec("echo $$; echo $$ >&2; exec sleep 600"));
  const first = (await run.event("command.output")).line;
  await until(async () => (await run.status()).sources[0].received.bytes > 0);
  process.kill(run.capturePid("in"), "SIGKILL");
  const second = (await run.event("command.output", ({ line }) => line !== first)).line;
  await until(() => !isRunning(first));
  await run.stop();
  expect(recorded(run)).toBe(`${first}\n${second}\n`);
  expect((await takeupJson(["ls", join(run.dir, "out")])).gaps).toHaveLength(1);
});

test("a missing program fails the run, with its name", async () => {
  const run = launch(toFiles({ type: "exec", command: ["takeup-no-such-program"] }));
  expect((await run.exited).exitCode).toBe(1);
  expect(JSON.stringify(run.events)).toContain("cannot run takeup-no-such-program: no such program");
});

test("a silent TCP peer is noticed, reported and reconnected, with a gap", async () => {
  const server = await tcpServer();
  const run = launch(toFiles({ type: "tcp", connect: server.url, idle_timeout: "2s" }));
  const silent = await server.connection(0);
  silent.socket.write("before ");
  await Promise.all([run.event("source.idle"), silent.closed]);
  (await server.connection(1)).socket.end("after");
  await run.event("peer.disconnected");
  await run.stop();
  expect(recorded(run)).toBe("before after");
  expect((await takeupJson(["ls", join(run.dir, "out")])).gaps[0]).toMatchObject({ records: null, bytes: null });
});

test.each([
  ["pipes", 'cat in | "$@" | cat > out'],
  ["files", '"$@" < in > out'],
])("standard input reaches standard output exactly, through %s", (_name, script) => {
  const dir = tempDir();
  const data = randomBytes(3_000_001);
  writeFileSync(join(dir, "in"), data);
  const command = [process.execPath, CLI, "run", writeRecipe(join(dir, "recipe.yaml"), passThrough)];
  execFileSync("sh", ["-c", script, "sh", ...command], { cwd: dir, stdio: "ignore" });
  expect(readFileSync(join(dir, "out")).equals(data)).toBe(true);
});

test("a closed pipe on standard output ends an endless run quietly", async () => {
  const prefix = [...shell('yes | { "$@"; echo status $? >&2; } | head -c 3'), "sh"];
  const run = launch(passThrough, { prefix });
  expect(String((await run.exited).stdout)).toBe("y\ny");
  expect(run.events.at(-1).message).toBe("status 0");
  expect(run.events.filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
});

test("a standard output that nobody reads does not hold up the file beside it, also after a reload", async () => {
  const recipe = exec("until [ -e go ]; do sleep 0.05; done; head -c 5000000 /dev/zero; exec sleep 600");
  recipe.sinks.out.rotate = { size: 1_000_000 };
  recipe.sinks.pipe = { type: "stdout", from: "in" };
  const run = launch(recipe, { buffer: false });
  const unread = () => {};
  run.child.stdout.on("readable", unread);
  await run.event("ready");
  await run.edit(withSecondProcess(recipe));
  writeFileSync(join(run.dir, "go"), "");
  await run.event("segment.sealed", ({ index }) => index === 3);
  let bytes = 0;
  run.child.stdout.off("readable", unread).on("data", (data) => {
    bytes += data.length;
  });
  await until(() => bytes === 5_000_000);
  expect((await run.stop()).exitCode).toBe(0);
});

test("a silent standard input does not block its process, also after a reload", async () => {
  const recipe = toFiles({ type: "stdin" });
  recipe.sinks.out.rotate = { size: 1024 };
  const run = await start(recipe);
  await run.edit(withSecondProcess(recipe));
  // A read that fills Node's buffer is followed by another at once.
  run.child.stdin.write(Buffer.alloc(65_536));
  await run.event("segment.sealed", ({ index }) => index === 62);
  expect((await run.stop()).exitCode).toBe(0);
  expect(recorded(run)).toHaveLength(65_536);
});

test("the rtl_sdr recipe records whole samples as SigMF", async () => {
  const dir = tempDir();
  const program = join(dir, "rtl_sdr");
  writeFileSync(program, '#!/bin/sh\nprintf iqiqiq\necho "$@" >&2\nexec sleep 600\n', { mode: 0o755 });
  const recipe = readFileSync(new URL("../../recipes/rtl-sdr.yaml", import.meta.url), "utf8");
  const run = await start(recipe, { dir, args: ["--set", `RTL_SDR=${program}`, "--set", "FREQUENCY=433920000"] });
  expect((await run.event("command.output")).line).toBe("-f 433920000 -s 2048000 -");
  expect((await run.stop()).exitCode).toBe(0);
  const [data, meta] = segmentPaths(join(dir, "recordings/rtl-sdr")).map((path) => readFileSync(path, "utf8"));
  expect(data).toBe("iqiqiq");
  expect(JSON.parse(meta)).toMatchObject({
    global: { "core:datatype": "cu8", "core:sample_rate": 2_048_000 },
    captures: [{ "core:frequency": 433_920_000 }],
  });
});
