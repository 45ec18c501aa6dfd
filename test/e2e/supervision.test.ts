import { chmodSync, readdirSync, rmdirSync, statSync, symlinkSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import fc from "fast-check";
import { expect, test } from "vitest";
import { numbersIn, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needLinux, needProgram } from "../support/needs.js";
import { childrenOf, descriptorCount, isAlive } from "../support/processes.js";
import { expectExact, stretchesOf, udpToFiles } from "../support/recordings.js";
import { launch, start, takeup, takeupJson, until } from "../support/takeup.js";

async function kill(run, source = "in") {
  const successor = run.nextEvent("capture.started");
  process.kill(run.capturePid(source), "SIGKILL");
  await successor;
}

const written = async (run) => (await run.status()).sinks[0].written.records;

test("30 SIGKILLs at random moments, at 5,000 datagrams a second, leave the recording exact", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles({ sink: { rotate: { size: "200KiB" } } }));
  const sender = sendNumbered(await run.port("in"), { rate: 5000, size: 400 });
  for (const [place, afterMs] of fc.sample(fc.noBias(fc.nat(250)), { seed: 3, numRuns: 30 }).entries()) {
    // Every other kill may hit a process that is still starting. The rest wait for one that records.
    if (place % 2 === 0) await run.nextEvent("segment.sealed");
    await delay(afterMs);
    await kill(run);
  }
  const sent = await sender.stop();
  expect((await run.status()).sources[0].restarts).toBe(30);
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), sent, { size: 400 });
  expect((await run.event("summary")).sinks[0].written.records).toBe(sent);
});

test("a kill during the last drain is followed by a process that finishes it", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles());
  process.kill(run.capturePid("in"), "SIGSTOP");
  await sendNumbered(await run.port("in"), { count: 100 }).done;
  const stopped = run.stop();
  await run.event("run.stopping");
  await kill(run);
  expect(await stopped).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), 100);
});

test("a process that hangs is replaced, and nothing is lost", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles());
  const hung = run.capturePid("in");
  process.kill(hung, "SIGSTOP");
  await sendNumbered(await run.port("in"), { count: 100 }).done;
  expect(await run.event("capture.hung")).toMatchObject({ pid: hung });
  await run.event("capture.started", ({ pid }) => pid !== hung);
  await run.stop();
  await expectExact(join(run.dir, "out"), 100);
});

test("with restart.policy never, a killed source is sealed and fails while the other runs on", async (context) => {
  needLinux(context);
  const recipe = udpToFiles();
  recipe.sources.frail = { type: "udp", address: "127.0.0.1", port: 0, restart: { policy: "never" } };
  recipe.sinks.more = { type: "file", from: "frail", dir: "more" };
  const run = await start(recipe);
  await sendNumbered(await run.port("frail"), { count: 10 }).done;
  await kill(run, "frail");
  await run.event("segment.sealed", ({ sink }) => sink === "more");
  expect((await run.status()).problems).toEqual(['source "frail" failed: its process was killed by SIGKILL']);
  await sendNumbered(await run.port("in"), { count: 20 }).done;
  expect(await run.stop()).toMatchObject({ exitCode: 1 });
  await expectExact(join(run.dir, "more"), 10);
  await expectExact(join(run.dir, "out"), 20);
});

test("a process that fails as it starts is tried again with backoff, up to restart.attempts", async () => {
  const crash = "if (process.argv[1].endsWith('capture/main.js')) process.exit(3)";
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(crash)}` };
  const run = launch(udpToFiles({ source: { restart: { attempts: 4, backoff: "200ms" } } }), { env });
  expect(await run.exited).toMatchObject({ exitCode: 1 });
  const [starts, exits] = ["capture.started", "capture.exited"].map((name) =>
    run.all(name).map(({ time }) => Date.parse(time)),
  );
  expect(starts).toHaveLength(5);
  expect(starts[4] - exits[3]).toBeGreaterThanOrEqual(395);
  expect(run.all("ready")).toEqual([]);
});

test("a process that is killed while it reads is replaced at once, also if its sink has yet to open", async (context) => {
  needLinux(context);
  const dir = tempDir();
  const header = join(dir, "header.txt");
  const text = "NBIT 8\nBYTES_PER_SECOND 1000\n";
  // The sink waits for this pipe as it would for a slow disk.
  await execa("mkfifo", [header]);
  const run = launch(
    udpToFiles({ source: { restart: { backoff: "1h", max_backoff: "1h" } }, sink: { format: "dada", header } }),
    { dir },
  );
  await run.event("capture.started");
  for (let kills = 0; kills < 4; kills++) {
    await until(async () => (await run.status()).sources[0].state === "running");
    await kill(run);
  }
  expect(run.all("ready")).toEqual([]);
  await writeFile(header, text);
  await run.event("ready");
});

test("a successor starts although the folder that the run was started in is gone", async (context) => {
  needLinux(context);
  const cwd = tempDir();
  const run = await start(udpToFiles(), { cwd });
  rmdirSync(cwd);
  await kill(run);
  await sendNumbered(await run.port("in"), { count: 10 }).done;
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), 10);
});

test.for(["channel", "spawn"])("a supervisor with no descriptors for a %s tries again", async (step, context) => {
  needProgram(context, "prlimit");
  const run = await start(udpToFiles());
  const limit = (count) => execa("prlimit", ["--pid", `${run.child.pid}`, `--nofile=${count}:`]);
  const capture = run.capturePid("in");
  // A start takes more descriptors than the dead process gives back, but its channel does not.
  await limit(step === "channel" ? 3 : descriptorCount(run.child.pid));
  process.kill(capture, "SIGKILL");
  await run.event("capture.output", ({ message }) => /could not be started.*too many open files/.test(message));
  await sendNumbered(await run.port("in"), { count: 10 }).done;
  await limit(1024);
  await run.event("capture.started", ({ pid }) => pid !== capture);
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), 10);
});

test("a sink that fails leaves the other recording, and its loss is counted", async () => {
  const recipe = udpToFiles();
  recipe.sinks.broken = { type: "exec", from: "in", command: ["takeup-test-no-such-program"] };
  const run = await start(recipe);
  await sendNumbered(await run.port("in"), { count: 50 }).done;
  expect(await run.stop()).toMatchObject({ exitCode: 1 });
  await expectExact(join(run.dir, "out"), 50);
  expect((await run.event("summary")).sinks[0]).toMatchObject({ state: "failed", lost: { failed: { records: 50 } } });
});

test("after the supervisor is killed its captures seal and exit, and the next run has one for each source", async (context) => {
  needLinux(context);
  // No other test binds this address, so none can take the port in the moment that it is free.
  const address = "127.0.0.78";
  const first = await start(udpToFiles({ source: { address } }));
  const port = await first.port("in");
  const orphan = first.capturePid("in");
  // Held up, so that the next run meets it alive.
  process.kill(orphan, "SIGSTOP");
  await sendNumbered(port, { count: 100, address }).done;
  process.kill(first.child.pid, "SIGKILL");
  const second = launch(udpToFiles({ source: { address, port } }), { dir: first.dir });
  await second.event("run.waiting");
  process.kill(orphan, "SIGCONT");
  expect((await second.event("ready")).failed).toEqual([]);

  await until(() => !isAlive(orphan));
  expect(childrenOf(second.child.pid)).toEqual([second.capturePid("in")]);
  await sendNumbered(port, { first: 100, count: 100, address }).done;
  await second.stop();
  expect(stretchesOf(numbersIn(joinedSegments(join(first.dir, "out"))))).toEqual([[0, 199]]);
});

test.for(["run", "verify --repair"])("after a kill of everything, %s keeps the open segment", async (how, context) => {
  needLinux(context);
  const first = await start(udpToFiles());
  const dir = join(first.dir, "out");
  await sendNumbered(await first.port("in"), { count: 100 }).done;
  await until(async () => (await written(first)) === 100);
  const capture = first.capturePid("in");
  process.kill(capture, "SIGSTOP");
  process.kill(first.child.pid, "SIGKILL");
  process.kill(capture, "SIGKILL");
  await first.exited;
  await until(() => !isAlive(capture));
  expect(segmentPaths(dir)).toEqual([expect.stringMatching(/\.part$/)]);

  if (how !== "run") expect(await takeup(["verify", "--repair", dir])).toMatchObject({ exitCode: 0 });
  const second = await start(undefined, { dir: first.dir });
  await sendNumbered(await second.port("in"), { first: 100, count: 1 }).done;
  await second.stop();
  expect(stretchesOf(numbersIn(joinedSegments(dir)))).toEqual([[0, 100]]);
  expect((await takeupJson(["ls", dir])).gaps).toMatchObject([{ reason: "downtime" }]);
  expect(await takeup(["verify", dir])).toMatchObject({ exitCode: 0 });
});

test("a command gets our environment, and none of the run's descriptors", async (context) => {
  needLinux(context);
  const command = ["sh", "-c", "echo $NODE_EXTRA_CA_CERTS; readlink /proc/$$/fd/*; true"];
  const recipe = { sources: { in: { type: "exec", command } }, sinks: { out: { type: "stdout", from: "in" } } };
  const { stdout } = await launch(recipe, { env: { NODE_EXTRA_CA_CERTS: "/dev/null" } }).exited;
  const [certificates, ...open] = String(stdout).split("\n");
  expect(certificates).toBe("/dev/null");
  // Its own standard output and error.
  expect(open.filter((target) => /socket|memfd|takeup/.test(target))).toHaveLength(2);
});

test("SIGTERM to the whole process group drains and seals", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles(), { detached: true });
  await sendNumbered(await run.port("in"), { count: 100 }).done;
  process.kill(-run.child.pid, "SIGTERM");
  expect(await run.exited).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), 100);
});

test("ctl rotates, pauses through a crash, resumes and stops", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles());
  const port = await run.port("in");
  async function send(first) {
    await sendNumbered(port, { first, count: 10 }).done;
    await until(async () => {
      const [{ received, waiting }] = (await run.status()).sinks;
      return received.records === first + 10 && waiting.records === 0;
    });
  }
  await send(0);
  expect((await run.status()).sinks[0].file).toMatch(/\.part$/);
  const rotated = await run.ctl("rotate", "out");
  expect(rotated.stdout).toBe(`out: sealed ${(await run.event("segment.sealed")).path}\n`);
  expect((await run.ctl("rotate", "out")).stdout).toBe("out: no file was open\n");
  await run.ctl("pause");
  await kill(run);
  await send(10);
  expect((await run.status()).sinks[0]).toMatchObject({ state: "paused", skipped: { records: 10 } });
  await run.ctl("resume", "in");
  await send(20);
  expect(await run.ctl("rotate", "oot")).toMatchObject({ exitCode: 2, stderr: expect.stringContaining("it has: out") });
  expect(await run.ctl("stop")).toMatchObject({ exitCode: 0, stdout: "stopped\n" });

  expect(stretchesOf(numbersIn(joinedSegments(join(run.dir, "out")))).flat()).toEqual([0, 9, 20, 29]);
  expect((await takeupJson(["ls", join(run.dir, "out")])).gaps).toMatchObject([{ reason: "paused", records: 10 }]);
  expect(await run.exited).toMatchObject({ exitCode: 0 });
  expect(await takeup(["status", run.path])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining("not running"),
  });
});

test("the control socket is its owner's alone, and is found by any path to a read-only folder", async (context) => {
  needLinux(context);
  const [dir, elsewhere] = [tempDir(), tempDir()];
  const env = { TAKEUP_RUNTIME_DIR: join(elsewhere, "run") };
  const first = await start(udpToFiles({ sink: { dir: join(elsewhere, "out") } }), { dir, env });
  await first.stop();
  chmodSync(dir, 0o555);
  const run = await start(undefined, { dir, env });
  symlinkSync(dir, join(elsewhere, "link"));
  expect((await takeupJson(["status", "link/recipe.yaml"], { cwd: elsewhere, env })).pid).toBe(run.child.pid);
  const socket = readdirSync(env.TAKEUP_RUNTIME_DIR).find((name) => name.endsWith(".sock"));
  expect(statSync(join(env.TAKEUP_RUNTIME_DIR, socket)).mode & 0o777).toBe(0o600);
  expect(readdirSync(dir)).toEqual(["recipe.yaml"]);
  chmodSync(dir, 0o755);
  await run.stop();
  expect(readdirSync(env.TAKEUP_RUNTIME_DIR)).toEqual([]);
});
