import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { readRecording } from "../../src/index.js";
import { numbered, numbersIn, sendAll, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needLinux, needProgram, needRoot } from "../support/needs.js";
import { expectExact, stretchesOf, udpToFiles } from "../support/recordings.js";
import { launch, start, takeup, takeupJson, until } from "../support/takeup.js";

async function datagramsIn(dir) {
  const datagrams = [];
  for await (const item of readRecording(dir)) {
    for (let run = 0; item.kind === "records" && run < item.runs; run++) {
      const data = Buffer.from(item.data.subarray(item.offsetAt(run), item.offsetAt(run + 1)));
      datagrams.push({ data, ms: item.secondsAt(run) * 1000 + item.nanosAt(run) / 1e6 });
    }
  }
  return datagrams;
}

test("ffmpeg's stream, recorded by the example recipe, joins to what was sent and decodes", async (context) => {
  needProgram(context, "ffmpeg");
  const recipe = readFileSync(new URL("../../recipes/udp-to-files.yaml", import.meta.url), "utf8");
  const run = await start(recipe, { args: ["--set", "PORT=0", "--set", "DIR=out", "--set", "SIZE=64KiB"] });
  const [sent, recorded] = [join(run.dir, "sent.ts"), join(run.dir, "joined.ts")];
  // One encoding through two muxers, which give the same bytes.
  const outputs = `[f=mpegts]${sent}|[f=mpegts]udp://127.0.0.1:${await run.port("stream")}?pkt_size=1316`;
  const input = ["-readrate", "4", "-f", "lavfi", "-i", "testsrc=duration=4:rate=25"];
  await execa("ffmpeg", [
    "-v",
    "error",
    ...input,
    "-map",
    "0",
    "-c:v",
    "mpeg2video",
    "-q:v",
    "2",
    "-f",
    "tee",
    outputs,
  ]);
  expect(await run.stop()).toMatchObject({ exitCode: 0 });

  expect(segmentPaths(join(run.dir, "out")).length).toBeGreaterThan(2);
  writeFileSync(recorded, joinedSegments(join(run.dir, "out")));
  expect(readFileSync(recorded).equals(readFileSync(sent))).toBe(true);
  const decoded = await execa("ffmpeg", ["-v", "error", "-xerror", "-i", recorded, "-f", "framecrc", "-"]);
  expect(decoded.stdout.match(/^0,/gm)).toHaveLength(100);
});

test("100,000 datagrams at 25,000 a second are exact, and verify finds one flipped bit", async () => {
  // The buffer holds the whole stream, since a disk that other tests are syncing can stall for seconds.
  const run = await start(udpToFiles({ source: { buffer: "256MiB" }, sink: { rotate: { size: "1MiB" } } }));
  const dir = join(run.dir, "out");
  await sendNumbered(await run.port("in"), { count: 100_000, rate: 25_000 }).done;
  await until(async () => (await run.status()).sinks[0].waiting.records === 0);
  expect(await run.stop("SIGINT")).toMatchObject({ exitCode: 0 });
  await expectExact(dir, 100_000);
  expect((await run.event("summary")).sinks[0]).toMatchObject({ written: { records: 100_000 }, lost: {} });

  const damaged = segmentPaths(dir)[77];
  const data = readFileSync(damaged);
  data[500_000] ^= 0x10;
  writeFileSync(damaged, data);
  const { exitCode, stdout, stderr } = await takeup(["verify", dir]);
  expect(exitCode).toBe(1);
  expect(stdout + stderr).toContain(basename(damaged));
});

test("under overload, recorded plus reported lost is what was sent, with each gap in its place", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles({ source: { socket_buffer: "128KiB" } }));
  const [port, pid] = [await run.port("in"), run.capturePid("in")];
  for (let round = 0; round < 3; round++) {
    process.kill(pid, "SIGSTOP");
    await sendNumbered(port, { first: round * 3000, count: 3000, rate: 1e6 }).done;
    process.kill(pid, "SIGCONT");
    await until(async () => {
      const [{ received, lost }] = (await run.status()).sources;
      return received.records + (lost.kernel?.records ?? 0) === (round + 1) * 3000;
    });
  }
  await run.stop();

  const stretches = stretchesOf(numbersIn(joinedSegments(join(run.dir, "out"))));
  const missing = stretches.map(([, last], place) => (stretches[place + 1]?.[0] ?? 9000) - last - 1);
  const { gaps } = await takeupJson(["ls", join(run.dir, "out")]);
  expect(gaps.length).toBeGreaterThanOrEqual(3);
  expect(gaps.map(({ reason, records }) => [reason, records])).toEqual(missing.map((count) => ["kernel", count]));
  const sum = (list) => list.reduce((total, { records }) => total + records, 0);
  expect(sum(run.all("gap"))).toBe(sum(gaps));
});

test("busy streams of one size, and what breaks into them, are exact through kills", async (context) => {
  needRoot(context);
  const run = await start(udpToFiles({ source: { socket_buffer: "4MiB" } }));
  const port = await run.port("in");
  const sent = [];
  // Long enough for the slots to take each size, and then to meet shorter, longer and empty datagrams.
  for (const [round, sizes] of [[1316], [188], [1316, 1400, 8, 0], [8192], [8192, 9000, 188]].entries()) {
    const even = Array(sizes[0] > 2000 ? 200 : 800).fill(sizes[0]);
    const datagrams = [...even, ...sizes, ...even.slice(0, 30), ...sizes].map((size, place) =>
      numbered(sent.length + place, 9000).subarray(0, size),
    );
    const pid = run.capturePid("in");
    process.kill(pid, "SIGSTOP");
    await sendAll(port, datagrams);
    sent.push(...datagrams);
    process.kill(pid, "SIGCONT");
    if (round % 2 === 1) process.kill(pid, "SIGKILL");
    await until(async () => (await run.status()).sources[0].received.records === sent.length);
  }
  await run.stop();
  const recorded = await datagramsIn(join(run.dir, "out"));
  expect(recorded.map(({ data }) => data.length)).toEqual(sent.map(({ length }) => length));
  expect(recorded.findIndex(({ data }, place) => !data.equals(sent[place]))).toBe(-1);
  expect(recorded.at(700).ms).toBeGreaterThan(recorded.at(690).ms);
});

test("records carry the time of their arrival, not of their reading", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles());
  process.kill(run.capturePid("in"), "SIGSTOP");
  const before = Date.now();
  await sendNumbered(await run.port("in"), { count: 5 }).done;
  const after = Date.now() + 1;
  await takeup(["--version"]);
  process.kill(run.capturePid("in"), "SIGCONT");
  await run.stop();
  const times = (await datagramsIn(join(run.dir, "out"))).map(({ ms }) => ms >= before && ms <= after);
  expect(times).toEqual(Array(5).fill(true));
});

test("gro splits a bundle back into its datagrams", async (context) => {
  needLinux(context);
  const { openSocket, setOption } = await import("../../src/system/linux/socket.js");
  const run = await start(udpToFiles({ source: { gro: true } }));
  const fd = openSocket(2, 2);
  setOption(fd, [17, 103], 1000, "set UDP_SEGMENT");
  const socket = createSocket("udp4").bind({ fd });
  const sent = [...Array.from({ length: 20 }, (_, number) => numbered(number, 1000)), numbered(20, 123)];
  const port = await run.port("in");
  await new Promise((resolve) => socket.send(Buffer.concat(sent), port, "127.0.0.1", resolve));
  socket.close();
  await run.stop();
  expect((await datagramsIn(join(run.dir, "out"))).map(({ data }) => data)).toEqual(sent);
});

describe.each([
  ["fast", {}],
  ["portable", { TAKEUP_PORTABLE: "1" }],
])("on the %s path", (_name, env) => {
  test.for(["127.0.0.1", "::1"])("empty, largest and mixed-size datagrams arrive whole at %s", async (address) => {
    const run = await start(udpToFiles({ source: { address, mtu: 512 } }), { env });
    const sizes = [0, 1, 511, 512, 513, 65_507, 0, 0, 9000, 65_507, 1316];
    const sent = sizes.map((size, place) => Buffer.alloc(size, `datagram ${place}`));
    await sendAll(await run.port("in"), sent, { address, rate: 500 });
    await run.stop();
    const recorded = (await datagramsIn(join(run.dir, "out"))).map(({ data }) => data);
    expect(recorded.map(({ length }) => length)).toEqual(sizes);
    expect(Buffer.concat(recorded).equals(Buffer.concat(sent))).toBe(true);
  });

  test("the same recipe started twice: the second fails clearly and the first loses nothing", async () => {
    const run = await start(udpToFiles(), { env });
    const port = await run.port("in");
    const sender = sendNumbered(port, { rate: 1000 });
    const second = await takeup(["run", run.path], { env });
    expect(second.exitCode).toBe(1);
    expect(second.stderr).toContain(`already running (pid ${run.child.pid})`);

    const samePort = launch(udpToFiles({ source: { port } }), { env });
    expect((await samePort.event("source.failed")).message).toContain("another program has the port");
    expect(await samePort.exited).toMatchObject({ exitCode: 1 });
    expect(samePort.all("ready")).toEqual([]);
    const sent = await sender.stop();
    await run.stop();
    await expectExact(join(run.dir, "out"), sent);
  });

  test("a smaller socket buffer than asked for is reported with both numbers and the remedy", async (context) => {
    needLinux(context);
    const run = await start(udpToFiles({ source: { socket_buffer: "1GiB" } }), { env });
    const { asked, granted, message } = await run.event("socket.buffer_limited");
    expect(asked).toBe(2 ** 30);
    expect(granted).toBeLessThan(asked);
    expect(message).toMatch(new RegExp(`${asked}.*${granted}.*sysctl -w net.core.rmem_max=${asked}`));
  });

  test("senders keeps others out, skip_bytes cuts a header off, and stop_after ends the run", async (context) => {
    needLinux(context);
    const source = { senders: ["127.0.0.1"], skip_bytes: 8, stop_after: "2 records" };
    const run = await start(udpToFiles({ source }), { env });
    const port = await run.port("in");
    const stranger = createSocket("udp4").bind(0, "127.0.0.2");
    await new Promise((resolve) => stranger.send("a header intruder", port, "127.0.0.1", resolve));
    stranger.close();
    await sendAll(port, ["a header one", "a header two", "a header three"]);
    expect(await run.exited).toMatchObject({ exitCode: 0 });
    expect(String(joinedSegments(join(run.dir, "out")))).toBe(" one two");
    expect((await run.event("summary")).sources[0].counters).toEqual({ refused_senders: 1 });
  });

  test("an inherited socket is recorded, with what it already held", async (context) => {
    needLinux(context);
    const { openBound } = await import("../../src/system/linux/bound-socket.js");
    const { boundAddress } = await import("../../src/system/linux/socket.js");
    const { encodeAddress } = await import("../../src/system/linux/socket-address.js");
    const { closeSync } = await import("node:fs");
    const fd = openBound({ type: 2, address: encodeAddress("127.0.0.1", 0), text: "", reuse: false, replaces: [] });
    onTestFinished(() => closeSync(fd));
    const { port } = boundAddress(fd);
    await sendNumbered(port, { count: 10 }).done;
    const recipe = { ...udpToFiles(), sources: { in: { type: "udp", fd: 3 } } };
    const run = await start(recipe, { env, stdio: ["ignore", "pipe", "pipe", fd] });
    expect(await run.port("in")).toBe(port);
    await sendNumbered(port, { first: 10, count: 10 }).done;
    await run.stop();
    await expectExact(join(run.dir, "out"), 20);
  });

  test("silence is reported, and shows in health until data comes", async () => {
    const run = await start(udpToFiles({ source: { idle_timeout: "200ms" } }), { env });
    await run.event("source.idle");
    expect(await run.status()).toMatchObject({ healthy: false, sources: [{ state: "idle" }] });
    await sendNumbered(await run.port("in"), { count: 1 }).done;
    expect(await run.event("source.active")).toMatchObject({ source: "in" });
  });

  test("numbering goes on after a restart, with the downtime as a gap", async () => {
    const dir = tempDir();
    for (const first of [0, 30]) {
      const run = await start(udpToFiles({ sink: { name: "{index}.bin", rotate: { records: 20 } } }), { dir, env });
      await sendNumbered(await run.port("in"), { first, count: 30 }).done;
      await run.stop();
    }
    const { segments, gaps } = await takeupJson(["ls", join(dir, "out")]);
    expect(segments.map(({ index, records }) => `${index}: ${records}`)).toEqual(["0: 20", "1: 10", "2: 20", "3: 10"]);
    expect(gaps).toMatchObject([{ reason: "downtime", records: null }]);
    expect(stretchesOf(numbersIn(joinedSegments(join(dir, "out"))))).toEqual([[0, 59]]);
  });

  test("generate gives its count of numbered records and ends the run", async () => {
    const run = launch(
      { ...udpToFiles(), sources: { in: { type: "generate", count: 3000, size: 100, pace: "3MB/s" } } },
      { env },
    );
    expect(await run.exited).toMatchObject({ exitCode: 0 });
    await expectExact(join(run.dir, "out"), 3000, { size: 100 });
  });
});

test("a descriptor that is no UDP socket is refused by name", async (context) => {
  needLinux(context);
  const run = launch({ ...udpToFiles(), sources: { in: { type: "udp", fd: 200 } } });
  expect((await run.event("source.failed")).message).toContain("descriptor 200 is not a UDP socket");
  expect(await run.exited).toMatchObject({ exitCode: 1 });
});

test("a busy port fails its own source, and a reload gives it another try", async (context) => {
  needLinux(context);
  // No other test binds this address, so none can take the port in the moment that it is free.
  const address = "127.0.0.77";
  const holder = createSocket("udp4").bind(0, address);
  await once(holder, "listening");
  const { port } = holder.address();
  const recipe = udpToFiles();
  recipe.sources.late = { type: "udp", address, port };
  recipe.sinks.more = { type: "file", from: "late", dir: "more" };
  const run = await start(recipe);
  expect(await run.event("ready")).toMatchObject({ level: "warn", failed: ['source "late"'] });
  expect((await run.status()).healthy).toBe(false);

  await new Promise((resolve) => holder.close(resolve));
  expect(await run.ctl("reload")).toMatchObject({ exitCode: 0 });
  await sendNumbered(port, { count: 5, address }).done;
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "more"), 5);
});
