// Runs the examples as they are shipped, with their addresses and folders set to the test's own.
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openDataFile } from "../../src/sources/file/data-file.js";
import { numbered, numberedStream, receiver, sendAll, sendNumbered } from "../support/datagrams.js";
import { segmentPaths, smallDisk } from "../support/folders.js";
import { needRoot, needSample } from "../support/needs.js";
import { payloadOf, sigmfChecker } from "../support/segments.js";
import { launch, takeup, until } from "../support/takeup.js";

function launchExample(name, variables) {
  const text = readFileSync(new URL(`../../recipes/${name}.yaml`, import.meta.url), "utf8");
  const settings = Object.entries({ ADDRESS: "127.0.0.1", PORT: 0, ...variables });
  return launch(text, { args: settings.flatMap(([key, value]) => ["--set", `${key}=${value}`]) });
}

const received = (run, bytes) => until(async () => (await run.status()).sources[0].received.bytes >= bytes);

test("the beamformer waits for its RAM disk to be emptied, and loses nothing", async (context) => {
  needRoot(context);
  const [count, samplesBytes, lost] = [400, 4096, 7];
  const dir = join(smallDisk("1m"), "beam");
  const run = launchExample("beamformer-dada", {
    DIR: dir,
    BUFFER: "16MiB",
    FILE_SIZE: "132KiB",
    MIN_FREE: "128KiB",
    POLL: "50ms",
  });
  const datagrams = Array.from({ length: count }, (_, number) => numbered(number, 8 + samplesBytes));
  await sendAll(await run.port("beam"), datagrams.toSpliced(lost, 1), { rate: 2000 });
  // A wait of several polls, during which the sink may seal a short file for the mover.
  await run.event("space.waiting", () => run.all("space.waiting").length > 2);

  const taken = [];
  const empty = async () => {
    for (const path of segmentPaths(dir).filter((path) => path.endsWith(".dada"))) {
      const file = await openDataFile(path, { warn: (warning) => expect.fail(warning) });
      taken.push({ ...file.fields, payload: payloadOf(file, readFileSync(path)) });
      rmSync(path);
    }
  };
  await until(async () => {
    await empty();
    return (await run.status()).sinks[0].written.bytes === count * samplesBytes;
  });
  await run.event("space.resumed");
  expect((await run.stop()).exitCode).toBe(0);
  await empty();

  const sent = datagrams.map((datagram, number) =>
    number === lost ? Buffer.alloc(samplesBytes) : datagram.subarray(8),
  );
  expect(Buffer.concat(taken.map(({ payload }) => payload)).equals(Buffer.concat(sent))).toBe(true);
  for (const [index, file] of taken.entries()) {
    const before = taken.slice(0, index).reduce((sum, { payload }) => sum + payload.length, 0);
    expect(file).toMatchObject({
      UTC_START: taken[0].UTC_START,
      OBS_OFFSET: before,
      FILE_NUMBER: index,
    });
    expect(file).toMatchObject({ SOURCE: "J0835-4510", NBIT: 8, NDIM: 2, NPOL: 2, NCHAN: 1, TSAMP: 0.0625 });
  }
});

test("the radio's samples become a valid SigMF pair", async (context) => {
  const problemsOf = sigmfChecker(context);
  const run = launchExample("radio-sigmf", {});
  await sendNumbered(await run.port("radio"), { count: 50, size: 1472, rate: 2000 }).done;
  await received(run, 50 * 1472);
  expect((await run.stop()).exitCode).toBe(0);

  const [data, meta] = segmentPaths(join(run.dir, "recordings/radio")).map((path) => readFileSync(path));
  expect(data.equals(numberedStream(50, 1472))).toBe(true);
  const metadata = JSON.parse(meta);
  expect(problemsOf(metadata)).toEqual([]);
  expect(metadata).toMatchObject({
    global: { "core:datatype": "cf32_le", "core:sample_rate": 2.4e6, "core:description": "FM broadcast band" },
    captures: [{ "core:sample_start": 0, "core:frequency": 100e6 }],
  });
});

test("the IPTV channel is archived, and a viewer starts at its latest keyframe", async (context) => {
  const channel = readFileSync(needSample(context, "mpegts/sample_h264.ts"));
  const run = launchExample("iptv-archive", { LISTEN: "http://127.0.0.1:0" });
  const datagrams = Array.from({ length: Math.ceil(channel.length / 1316) }, (_, n) =>
    channel.subarray(n * 1316, (n + 1) * 1316),
  );
  await sendAll(await run.port("tv"), datagrams, { rate: 1000 });
  await received(run, channel.length);
  const viewed = (await fetch(`http://127.0.0.1:${await run.port("live")}/`)).arrayBuffer();
  expect((await run.stop()).exitCode).toBe(0);

  // The PAT and the PMT come first.
  expect(
    Buffer.from(await viewed)
      .subarray(2 * 188)
      .equals(channel.subarray(181 * 188)),
  ).toBe(true);
  const dir = join(run.dir, "recordings/tv");
  expect(segmentPaths(dir)[0]).toMatch(/\d{4}-\d\d-\d\d\/\d{6}-000000\.ts$/);
  const archived = await takeup(["cat", dir], { encoding: "buffer" });
  expect(Buffer.from(archived.stdout).equals(channel)).toBe(true);
});

test("the lidar capture is sent again, datagram for datagram", async (context) => {
  const capture = needSample(context, "pcap/ouster-os1-32.pcap");
  const driver = await receiver();
  const run = launchExample("lidar-replay", { CAPTURE: capture, PORT: driver.port });
  expect((await run.exited).exitCode).toBe(0);
  const file = readFileSync(capture);
  const expected = Array.from({ length: 64 }, (_, n) => file.subarray(24 + n * 6522 + 58, 24 + (n + 1) * 6522));
  expect((await driver.count(64)).map((datagram, n) => datagram.equals(expected[n]))).toEqual(Array(64).fill(true));
});
