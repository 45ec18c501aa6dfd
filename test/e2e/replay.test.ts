import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { planFromText } from "../../src/plan/load-plan.js";
import { record, replay } from "../sources/recording/support.js";
import { numbered, numberedStream, numbersIn, receiver, sendAll } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needLinux, needSample } from "../support/needs.js";
import { CLI, start, takeup, until } from "../support/takeup.js";

const spaced = (count, stepMs) => Array.from({ length: count }, (_, n) => ({ data: numbered(n, 100), ms: n * stepMs }));
const upTo = (count, first = 0) => Array.from({ length: count }, (_, n) => first + n);
const hex = (list) => list.map((data) => data.toString("hex"));

/** Runs `takeup record` until it is ready. */
async function startRecord(uri, dir, flags = [], options = {}) {
  const child = takeup(["record", uri, dir, "--log", "json", ...flags], options);
  onTestFinished(() => child.kill() && child.then(() => {}));
  for await (const line of createInterface({ input: child.stderr })) {
    const { event, addresses } = JSON.parse(line);
    if (event === "ready") return { ended: child.then(({ exitCode }) => exitCode), address: addresses.input };
  }
  throw new Error((await child).stderr);
}

test.each(["0", "1"])("record, replay and record again gives the same datagrams (portable: %s)", async (portable) => {
  const [dir, env] = [tempDir(), { TAKEUP_PORTABLE: portable }];
  const sent = upTo(300).map((n) =>
    n % 50 === 7 ? Buffer.alloc(0) : numbered(n, n === 99 ? 65_507 : 8 + ((n * 389) % 1500)),
  );
  const flags = [
    "--stop-after",
    "300 records",
    "--rotate-size",
    "8KiB",
    "--keep-files",
    "100",
    "--wait-for-space",
    "0:10:1M",
  ];
  const first = await startRecord("udp://127.0.0.1:0", join(dir, "first"), flags, { env });
  await sendAll(Number(first.address.split(":").at(-1)), sent, { rate: 2000 });
  expect(await first.ended).toBe(0);
  expect(segmentPaths(join(dir, "first")).length).toBeGreaterThan(25);

  const second = await startRecord("udp://127.0.0.1:0", join(dir, "second"), flags.slice(0, 2), { env });
  expect(await takeup(["replay", join(dir, "first"), second.address], { env })).toMatchObject({ exitCode: 0 });
  expect(await second.ended).toBe(0);
  expect(hex((await replay(join(dir, "second"))).taken.map(({ data }) => data))).toEqual(hex(sent));
});

test("replay sends the range asked for, and takes at least as long as it did", async () => {
  const [dir, { port, count }] = [await record(spaced(100, 10)), await receiver()];
  const started = performance.now();
  const run = await takeup([
    "replay",
    dir,
    `udp://127.0.0.1:${port}`,
    "--offset",
    "0.1s",
    "--length",
    "500ms",
    "--repeat",
    "2",
  ]);
  expect(run.exitCode).toBe(0);
  expect(performance.now() - started).toBeGreaterThan(990);
  expect(numbersIn(Buffer.concat(await count(100)), 100)).toEqual([...upTo(50, 10), ...upTo(50, 10)]);
});

test("a replay that was stopped for a while does not catch up in one burst", async (context) => {
  needLinux(context);
  const [dir, { port, count, received }] = [await record(spaced(50, 20)), await receiver()];
  const sinks = { out: { type: "udp", from: "in", address: "127.0.0.1", port } };
  const run = await start({ sources: { in: { type: "recording", dir, pace: "original", repeat: true } }, sinks });
  await count(1);
  const pid = run.capturePid("in");
  process.kill(pid, "SIGSTOP");
  await delay(1100);
  const [left, resumed] = [50 - received.length, performance.now()];
  process.kill(pid, "SIGCONT");
  await count(50);
  // What the sink had queued plays at double speed, and on a loaded machine that can be much of the rest.
  expect(performance.now() - resumed).toBeGreaterThan((left - 2) * 10);
});

test("a paced udp sink sends each datagram once through reloads, and through kills but for the last call's", async (context) => {
  needLinux(context);
  const [dir, { port, count, received }] = [await record(spaced(1000, 5)), await receiver()];
  const recipe = (ttl) => ({
    sources: { in: { type: "recording", dir, pace: "original", repeat: true } },
    sinks: { out: { type: "udp", from: "in", address: "127.0.0.1", port, ttl } },
  });
  const run = await start(recipe(1));
  for (const ttl of [2, 3]) {
    await count(received.length + 30);
    await run.edit(recipe(ttl));
  }
  const unharmed = (await count(received.length + 30)).length;
  for (let kills = 0; kills < 3; kills++) {
    const restarted = run.nextEvent("capture.started");
    process.kill(run.capturePid("in"), "SIGKILL");
    await restarted;
    await count(received.length + 30);
  }
  await run.stop();
  const { written } = (await run.event("summary")).sinks[0];
  const numbers = numbersIn(Buffer.concat(await count(written.records)), 100);
  const steps = numbers.map((number, place) => ((number - (numbers[place - 1] ?? -1) + 1500) % 1000) - 500);
  expect(steps.slice(0, unharmed).filter((step) => step !== 1)).toEqual([]);
  expect(steps.filter((step) => step > 1 || step < -63)).toEqual([]);
  expect(steps.filter((step) => step < 1).length).toBeLessThanOrEqual(3);
});

test("kills and reloads in mid-replay write nothing twice", async (context) => {
  needLinux(context);
  const dir = await record(spaced(400, 100), { rotate: { records: 25 } });
  const recipe = (keys) => ({
    sources: { in: { type: "recording", dir, repeat: 2, restart: { backoff: "10ms" }, ...keys } },
    sinks: { out: { type: "file", from: "in", dir: "copy", rotate: { size: "4KiB" } } },
  });
  const run = await start(recipe({ pace: "original" }));
  for (const keys of [{ pace: "5x" }, { pace: "5x", process: "other" }]) {
    const restarted = run.nextEvent("capture.started");
    process.kill(run.capturePid("in"), "SIGKILL");
    await restarted;
    await run.edit(recipe(keys));
  }
  await run.edit(recipe({ process: "other" }));
  expect((await run.exited).exitCode).toBe(0);
  expect(numbersIn(joinedSegments(join(run.dir, "copy")), 100)).toEqual([...upTo(400), ...upTo(400)]);
});

test("a time-shift sends a live recording on, no sooner than its delay", async () => {
  const { port, count } = await receiver();
  const run = await start({
    sources: {
      live: { type: "udp", address: "127.0.0.1", port: 0 },
      shifted: { type: "recording", dir: "buffer", follow: true, delay: "1s" },
    },
    sinks: {
      buffer: { type: "file", from: "live", dir: "buffer", rotate: { records: 7 } },
      later: { type: "udp", from: "shifted", address: "127.0.0.1", port },
    },
  });
  const started = performance.now();
  await sendAll(
    await run.port("live"),
    upTo(40).map((n) => numbered(n)),
    { rate: 200 },
  );
  await count(1);
  expect(performance.now() - started).toBeGreaterThan(995);
  expect(numbersIn(Buffer.concat(await count(40)))).toEqual(upTo(40));
  expect((await run.stop()).exitCode).toBe(0);
});

test("record takes standard input, and replay gives it to a TCP peer", async () => {
  const [dir, data] = [join(tempDir(), "out"), numberedStream(50)];
  expect(
    await takeup(["record", "-", dir, "--framing", "fixed:1316", "--rotate-size", "10KB"], { input: data }),
  ).toMatchObject({ exitCode: 0 });
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const received = once(server, "connection").then(([socket]) => socket.toArray());
  const run = await takeup(["replay", dir, `tcp://127.0.0.1:${server.address().port}`, "--offset", "10 records"]);
  expect(run.exitCode).toBe(0);
  expect(numbersIn(Buffer.concat(await received))).toEqual(upTo(40, 10));
});

test("on_sealed runs while standard input is being read", async () => {
  const sinks = {
    out: { type: "file", from: "in", dir: "out", rotate: { size: 4 }, on_sealed: { command: ["touch", "hooked"] } },
  };
  const run = await start({ sources: { in: { type: "stdin" } }, sinks }, { stdin: "pipe" });
  run.child.stdin.write("abcdef");
  const failures = () => run.events.filter(({ event }) => event.endsWith(".failed") || event === "capture.output");
  await until(() => existsSync(join(run.dir, "hooked")) || failures().length > 0);
  run.child.stdin.end("gh");
  expect(await run.exited).toMatchObject({ exitCode: 0 });
  expect(failures()).toEqual([]);
  expect(joinedSegments(join(run.dir, "out")).toString()).toBe("abcdefgh");
});

test("what a reader took before it closed the pipe counts as written", async () => {
  const path = join(tempDir(), "data");
  writeFileSync(path, numberedStream(1000));
  const line = '"$0" "$1" replay "$2" - --repeat --log json | head -c 10';
  const { stdout, stderr } = await execa("sh", ["-c", line, process.execPath, CLI, path], { encoding: "latin1" });
  expect(stdout).toHaveLength(10);
  const { sinks } = JSON.parse(stderr.split("\n").at(-1));
  expect(sinks[0]).toMatchObject({ state: "ended", lost: {} });
  expect(sinks[0].written.bytes).toBeGreaterThanOrEqual(10);
});

test("a transport stream file is replayed by its own clock, in whole packets", async (context) => {
  const [path, { port, received }] = [needSample(context, "mpegts/sample_h264.ts"), await receiver()];
  const command = ["replay", path, `udp://127.0.0.1:${port}`];
  const { sources } = parse((await takeup([...command, "--print-recipe"])).stdout);
  expect(sources.input).toMatchObject({ framing: "mpegts", pace: "original" });
  expect((await takeup(command)).exitCode).toBe(0);
  await until(() => Buffer.concat(received).equals(readFileSync(path)));
  expect(received.filter(({ length }) => length % 188 > 0 || length > 1316)).toEqual([]);
});

test.for([
  ["cat", []],
  ["replay", ["-", "--pace", "100x"]],
  ["replay", ["-", "--pace", "none"]],
])("%s %j finds the times of a transport stream file", async ([command, words], context) => {
  const path = needSample(context, "mpegts/h264-no-rai.ts");
  const run = await takeup([command, path, ...words, "--offset", "2s"], { encoding: "buffer" });
  expect(run.exitCode).toBe(0);
  expect(Buffer.from(run.stdout).equals(readFileSync(path).subarray(245 * 188))).toBe(true);
});

test("a printed recipe means what the flags said, whatever the names hold", async () => {
  const cwd = join(tempDir(), "${HOME} $${x}");
  mkdirSync(cwd);
  const dir = "a: b #c\n- '${PATH}'";
  const flags = [
    "--rotate-size",
    "1GiB",
    "--keep-files",
    "10",
    "--wait-for-space",
    "6:2.5:32G",
    "--samples",
    "ri16_le:48000:2",
  ];
  const { stdout } = await takeup(["record", "rtp://127.0.0.1:5004", dir, ...flags, "--print-recipe"], { cwd });
  const [source] = planFromText(stdout, "/elsewhere/recipe.yaml").plan.sources;
  expect(source.settings).toMatchObject({
    type: "udp",
    address: "127.0.0.1",
    port: 5004,
    rtp: true,
    samples: { type: "ri16_le", rate: 48_000, channels: 2 },
  });
  expect(source.sinks[0].settings).toMatchObject({
    dir: join(cwd, dir),
    rotate: { size: 2 ** 30 },
    keep: { files: 10 },
    space: { min_free: 32 * 2 ** 30, when_full: "wait", poll: 2500, timeout: 15_000 },
  });
});

describe("bad usage names the flag, not a line of a recipe", () => {
  test.each([
    ["record udp://127.0.0.1:0 out --rotate-every 10", /^takeup: --rotate-every: .*no unit/],
    ["record udp://127.0.0.1:0 out --wait-for-space 0:10:lots", /^takeup: --wait-for-space: .*not a size/],
    ["record - out --framing fixed:0", /^takeup: --framing: /],
    ["record srt://127.0.0.1:1 out", /^takeup: URI: .*none of udp:/],
    ["replay data udp://127.0.0.1:9 --pace fast", /^takeup: --pace: .*not a pace/],
    ["replay data udp://:9", /^takeup: URI: .*names no host/],
    ["replay data - --start 5s", /^takeup: --start is only for a recording/],
  ])("%s", async (line, message) => {
    const cwd = tempDir();
    writeFileSync(join(cwd, "data"), "x");
    const { exitCode, stderr } = await takeup(line.split(" "), { cwd });
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain(".yaml");
    expect(exitCode).toBe(2);
  });
});
