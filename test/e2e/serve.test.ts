import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { collect, makeFifo, range, readFifo } from "../sinks/serve/served.js";
import { numberedStream, numbersIn, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, tempDir } from "../support/folders.js";
import { needLinux, needProgram } from "../support/needs.js";
import { start, takeup, takeupJson, until } from "../support/takeup.js";

const udp = { type: "udp", address: "127.0.0.1", port: 0 };
const tcp = { type: "tcp", listen: "tcp://127.0.0.1:0" };
const live = { type: "serve", from: "in", listen: "tcp://127.0.0.1:0" };

async function dial(run, name = "live") {
  const added = run.nextEvent("client.added");
  const socket = connect(await run.port(name), "127.0.0.1");
  await added;
  return socket;
}

const taken = (run, bytes) =>
  until(async () => (await run.status()).sinks.every(({ bytes_to_serve }) => bytes_to_serve >= bytes));

test("ffmpeg, tcpclientsrc and curl join late and decode from their first frame", async (context) => {
  needProgram(context, "ffmpeg", "gst-launch-1.0", "curl");
  const dir = tempDir();
  const ffmpeg = (words, ...more) =>
    execa("ffmpeg", ["-v", "error", "-nostdin", ...words.split(" "), ...more], { cwd: dir });
  const framesOf = async (input) => {
    const { stdout, stderr } = await ffmpeg("-f mpegts -i", input, "-fps_mode", "passthrough", "-f", "framecrc", "-");
    expect(stderr).toBe("");
    return stdout.match(/\b0x\w{8}$/gm);
  };
  // Tables only at the start and before keyframes, which a late client gets no other way than as its header.
  await ffmpeg("-f lavfi -i testsrc=s=160x120:r=25:d=4 -c:v libx264 -g 25 -sc_threshold 0 -bf 0 -pat_period 99 all.ts");
  const stream = readFileSync(join(dir, "all.ts"));
  const frames = await framesOf("all.ts");
  const joinAt = Math.round((stream.length / 188) * 0.65) * 188;

  const sinks = {
    live: { ...live, start: "latest-keyframe" },
    web: { ...live, listen: "http://127.0.0.1:0", backlog: "1MB" },
  };
  const run = await start({ sources: { in: { ...tcp, framing: "mpegts" } }, sinks }, { dir });
  const sender = connect(await run.port("in"), "127.0.0.1");
  sender.write(stream.subarray(0, joinAt));
  await taken(run, joinAt - 188);

  const port = await run.port("live");
  const url = `http://127.0.0.1:${await run.port("web")}/live.ts`;
  const gst = `-q tcpclientsrc host=127.0.0.1 port=${port} ! filesink location=gst.ts`;
  const clients = Promise.all([
    framesOf(`tcp://127.0.0.1:${port}`),
    framesOf(`${url}?start=next-keyframe`),
    execa("gst-launch-1.0", gst.split(" "), { cwd: dir }),
    execa(
      "curl",
      [
        "-sSf",
        "--noproxy",
        "*",
        "-o",
        "curl.ts",
        `${url}?start=burst-keyframe&burst_min=${Math.round(stream.length / 4)}`,
      ],
      { cwd: dir },
    ),
  ]);
  await until(() => run.all("client.added").length === 4);
  sender.write(stream.subarray(joinAt));
  await taken(run, stream.length);
  await run.stop();
  sender.destroy();

  const [overTcp, overHttp] = await clients;
  expect(frames).toHaveLength(100);
  expect(overTcp).toEqual(frames.slice(50));
  expect(overHttp).toEqual(frames.slice(75));
  expect(await framesOf("gst.ts")).toEqual(frames.slice(50));
  expect(await framesOf("curl.ts")).toEqual(frames.slice(25));
});

test("beside a client that never reads and one that resets, a reader and the file stay exact and memory flat", async (context) => {
  needLinux(context);
  const sinks = { live, archive: { type: "file", from: "in", dir: "archive", sync: "never", checksum: "none" } };
  const run = await start({ sources: { in: { ...tcp, buffer: "8MiB" } }, sinks });
  const [reader, stalled, rude] = [await dial(run), await dial(run), await dial(run)];
  const residentMiB = () =>
    readFileSync(`/proc/${run.capturePid("in")}/status`, "utf8").match(/VmRSS:\s*(\d+)/)[1] / 1024;
  const [sent, read] = [createHash("sha1"), createHash("sha1")];
  reader.on("data", (data) => read.update(data));
  const sender = connect(await run.port("in"), "127.0.0.1");
  const block = randomBytes(1 << 20);
  const resident = [];
  for (const number of range(0, 192)) {
    block.writeUInt32BE(number);
    sent.update(block);
    sender.write(block);
    while (reader.bytesRead < (number + 1) * block.length) await once(reader, "data");
    if (number === 2) rude.resetAndDestroy();
    resident.push(residentMiB());
  }

  // Garbage comes and goes by tens of MiB; a client's queue would add all 96 MiB of the second half.
  expect(Math.max(...resident.slice(96)) - Math.max(...resident.slice(0, 96))).toBeLessThan(48);
  await run.event("client.removed", ({ reason }) => reason === "slow");
  expect(run.all("client.removed")).toMatchObject([
    { client: "3", reason: "closed" },
    { client: "2", reason: "slow" },
  ]);
  for (const socket of [sender, stalled, reader]) socket.destroy();
  expect((await run.stop()).exitCode).toBe(0);
  const recorded = createHash("sha1").update(joinedSegments(join(run.dir, "archive")));
  const expected = sent.digest("hex");
  expect([read.digest("hex"), recorded.digest("hex")]).toEqual([expected, expected]);
});

test("reloads keep a client, and it misses nothing", async () => {
  const local = { ...live, listen: "unix://live.sock" };
  const run = await start({ sources: { in: udp }, sinks: { live: local } });
  const client = collect(connect(join(run.dir, "live.sock")));
  await run.event("client.added");
  const sender = sendNumbered(await run.port("in"), { rate: 500, count: 20_000 });
  await client.has(1);
  const changed = { ...local, start: "burst", burst: { min: "1s" }, slow: { max: "50MB" }, max_clients: 5 };
  await run.edit({ sources: { in: udp }, sinks: { live: changed } });
  await run.edit({ sources: { in: { ...udp, mtu: 9000 } }, sinks: { live: { ...changed, length_prefix: "u32be" } } });
  const sent = await sender.stop();
  await run.stop();
  expect(numbersIn(await client.ended)).toEqual(range(0, sent));
  expect(run.all("client.added")).toHaveLength(1);
});

test("the listener is still there while a killed capture process is replaced", async (context) => {
  needLinux(context);
  const run = await start({ sources: { in: udp }, sinks: { live } });
  const before = collect(await dial(run));
  process.kill(run.capturePid("in"), "SIGKILL");
  await before.ended;
  const after = collect(await dial(run));
  await sendNumbered(await run.port("in"), { count: 20 }).done;
  expect(await after.has(20 * 1316)).toEqual(numberedStream(20));
});

test("ctl lists, attaches and detaches clients", async () => {
  const run = await start({ sources: { in: udp }, sinks: { live: { ...live, backlog: "100 records" } } });
  const socket = collect(await dial(run));
  const port = await run.port("in");
  await sendNumbered(port, { count: 10 }).done;
  await socket.has(10 * 1316);

  const fifo = makeFifo(run.dir);
  const elsewhere = tempDir();
  const attachFile = () =>
    takeup(["ctl", run.path, "attach", "live", "clip", "--start", "burst", "--burst-min", "4 records"], {
      cwd: elsewhere,
    });
  expect(await run.ctl("attach", "live", fifo)).toMatchObject({ exitCode: 0 });
  expect(await attachFile()).toMatchObject({ exitCode: 0 });
  await sendNumbered(port, { first: 10, count: 10 }).done;
  const pipe = readFifo(fifo);
  await Promise.all([socket.has(20 * 1316), pipe.has(10 * 1316)]);
  expect(await takeupJson(["ctl", run.path, "clients", "live"])).toMatchObject([
    { id: "1", bytes_sent: 20 * 1316 },
    { id: "2", address: fifo },
    { id: "3", address: join(elsewhere, "clip") },
  ]);

  expect(await run.ctl("detach", "live", "3", "--flush")).toMatchObject({ exitCode: 0 });
  await run.event("client.removed");
  expect(await attachFile()).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining("exists and is not a FIFO"),
  });
  expect(numbersIn(readFileSync(join(elsewhere, "clip")))).toEqual(range(6, 20));
  expect(await run.ctl("detach", "live")).toMatchObject({ exitCode: 0 });
  expect(numbersIn(await pipe.ended)).toEqual(range(10, 20));
  expect(numbersIn(await socket.ended)).toEqual(range(0, 20));
});

test("ctl refuses a bad start as a mistake of usage", async () => {
  for (const flag of ["--start", "--burst-min", "--burst-max"]) {
    expect(await takeup(["ctl", "recipe.yaml", "attach", "live", "clip", flag, "soon"])).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining(flag),
    });
  }
});

test("ctl does not call a client detached while it is still being flushed", async () => {
  const run = await start({ sources: { in: udp }, sinks: { live } });
  const fifo = makeFifo(run.dir);
  await run.ctl("attach", "live", fifo);
  await sendNumbered(await run.port("in"), { count: 100, rate: 2000 }).done;
  await taken(run, 100 * 1316);
  expect((await run.ctl("detach", "live", "--flush")).stdout).toMatch(/^live: still flushing 1 client/);
  expect(numbersIn(await readFifo(fifo).ended)).toEqual(range(0, 100));
});

test("1,000 clients each get the exact stream", async () => {
  const run = await start({ sources: { in: udp }, sinks: { live } });
  const port = await run.port("live");
  const clients = range(0, 1000).map(() => collect(connect(port, "127.0.0.1")));
  await until(() => run.all("client.added").length === 1000);
  await sendNumbered(await run.port("in"), { count: 40, rate: 300 }).done;
  const expected = numberedStream(40);
  const received = await Promise.all(clients.map((client) => client.has(expected.length)));
  expect(received.filter((data) => data.equals(expected))).toHaveLength(1000);
});
