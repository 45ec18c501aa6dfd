import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { endOf, gapBetween } from "../../src/formats/payload-layout.js";
import { parseInstant } from "../../src/formats/time.js";
import { openDataFile } from "../../src/sources/file/data-file.js";
import { numberedStream, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { needLinux, needProgram, needSample } from "../support/needs.js";
import { pattern, payloadOf, sigmfChecker } from "../support/segments.js";
import { launch, start, takeup, takeupJson, until, writeRecipe } from "../support/takeup.js";

const open = (path) => openDataFile(path, { warn: (warning) => expect.fail(warning) });
const dataPaths = (dir) => segmentPaths(dir).filter((path) => !path.endsWith(".sigmf-meta"));
const complaintsOf = (run) => run.events.filter(({ level }) => level === "warn" || level === "error");

async function finish(source, sink) {
  const run = launch({ sources: { in: { type: "file", ...source } }, sinks: { out: { from: "in", ...sink } } });
  return { run, exitCode: (await run.exited).exitCode, complaints: complaintsOf(run) };
}

/** Runs pairs of a file source and a file sink together, without a complaint. Gives the folders of the sinks. */
async function convertAll(pairs) {
  const named = (prefix, blocks) => Object.fromEntries(blocks.map((block, place) => [`${prefix}${place}`, block]));
  const run = launch({
    sources: named(
      "in",
      pairs.map(([source]) => ({ type: "file", process: "all", ...source })),
    ),
    sinks: named(
      "out",
      pairs.map(([, sink], place) => ({
        type: "file",
        from: `in${place}`,
        dir: `out${place}`,
        sync: "never",
        ...sink,
      })),
    ),
  });
  const { exitCode } = await run.exited;
  expect({ exitCode, complaints: complaintsOf(run) }).toEqual({ exitCode: 0, complaints: [] });
  return pairs.map((_, place) => join(run.dir, `out${place}`));
}

async function readAll(sources) {
  return (await convertAll(sources.map((source) => [source, {}]))).map(joinedSegments);
}

async function convert(source, sink) {
  return (await convertAll([[source, sink]]))[0];
}

async function cat(...args) {
  const { stdout, stderr, exitCode } = await takeup(["cat", ...args], { encoding: "buffer" });
  expect(exitCode, Buffer.from(stderr).toString()).toBe(0);
  return Buffer.from(stdout);
}

/** Both ways of reading each recording give its payload, and by the headers alone each file starts where the last ends. */
async function expectWhole(dirs, payloads) {
  const joined = await readAll(dirs.map((path) => ({ path })));
  const recordings = [];
  for (const [place, dir] of dirs.entries()) {
    expect(
      [joined[place], await cat(dir)].map((data) => data.equals(payloads[place])),
      dir,
    ).toEqual([true, true]);
    const files = await Promise.all(dataPaths(dir).map(open));
    expect(files.length).toBeGreaterThan(1);
    for (const [before, file] of files.slice(1).entries()) {
      if (file.kind === "capture") expect(file.start).toBeGreaterThanOrEqual(files[before].start);
      else expect(Math.abs(Number(file.start - endOf(files[before]))), file.path).toBeLessThan(1500);
    }
    recordings.push(files);
  }
  return recordings;
}

test("each capture gives its reference output", async (context) => {
  const cases = [
    ["rtp/ts-rtp-vlan.pcap", { rtp: true }, "rtp/ts-rtp-vlan.expected.ts"],
    ["pcapng/ts-udp-v4v6.pcapng", { flow: 7777 }, "pcapng/ts-udp-v4v6.7777.expected.ts"],
    ["pcapng/ts-udp-v4v6.pcapng", { flow: 8888 }, "pcapng/ts-udp-v4v6.8888.expected.ts"],
    ["pcapng/ts204-udp.pcapng", {}, "mpegts/isdb-204.ts"],
  ];
  const payloads = await readAll(cases.map(([name, settings]) => ({ path: needSample(context, name), ...settings })));
  for (const [place, [, , reference]] of cases.entries()) {
    expect(payloads[place].equals(readFileSync(needSample(context, reference))), reference).toBe(true);
  }
});

test("a capture with several flows lists them and stops", async (context) => {
  const { run, exitCode } = await finish(
    { path: needSample(context, "pcapng/ts-udp-v4v6.pcapng") },
    { type: "stdout" },
  );
  expect(exitCode).toBe(1);
  expect(JSON.stringify(run.events)).toMatch(/192\.168\.233\.11:7777.*\[fdb2:2c26:f4e4:1:21c:42ff:fe38:46a8\]:8888/);
});

describe("a split file", () => {
  test("of each format keeps its payload, its header and its times", async (context) => {
    const sizes = {
      "dada/sample.dada": 20_001,
      "sigproc/parkes_1bit.fil": 100_000,
      "sigmf/sigmf_logo.sigmf-data": 300_001,
      "wav/bbb_2ch_44kHz.wav": 50_001,
    };
    const limits = Object.values(sizes);
    const originals = await Promise.all(Object.keys(sizes).map((name) => open(needSample(context, name))));
    const dirs = await convertAll(
      originals.map(({ path, format }, place) => [{ path }, { format, rotate: { size: limits[place] } }]),
    );
    const recordings = await expectWhole(
      dirs,
      originals.map((file) => payloadOf(file, readFileSync(file.path))),
    );
    for (const [place, { start, info }] of originals.entries()) {
      if (start !== undefined) expect(recordings[place][0].start).toBe(start);
      for (const file of recordings[place]) {
        expect(file.info).toMatchObject({ meta: info.meta, bytesPerSecond: info.bytesPerSecond });
        expect(statSync(file.path).size).toBeLessThanOrEqual(limits[place]);
      }
    }
  });

  test("of DADA has true counts and psrdada's names, from an offset in time", async (context) => {
    const path = needSample(context, "dada/sample.dada");
    const dir = await convert({ path, offset: "0.25ms" }, { format: "dada", rotate: { every: "0.5ms" } });
    const files = await Promise.all(dataPaths(dir).map(open));
    expect(
      files.map(({ path, fields }) => [basename(path), fields.OBS_OFFSET, fields.FILE_NUMBER, fields.FILE_SIZE]),
    ).toEqual([
      ["2013-07-02-01:37:40_0000006400016000.000000.dada", 6_400_016_000, 0, 32_000],
      ["2013-07-02-01:37:40_0000006400048000.000001.dada", 6_400_048_000, 1, 16_000],
    ]);
  });

  test("of a capture keeps each datagram's time and addresses", async (context) => {
    needProgram(context, "tcpdump");
    const path = needSample(context, "pcap/ouster-os1-32.pcap");
    const dir = await convert({ path }, { format: "pcap", rotate: { records: 25 } });
    await expectWhole([dir], [await cat(path)]);
    const listings = await Promise.all(segmentPaths(dir).map((segment) => tcpdump(segment)));
    expect(listings.flat()).toEqual(await tcpdump(path));
  });

  test("with one segment missing reports the gap, which SigMF then marks", async (context) => {
    const dir = await convert(
      { path: needSample(context, "dada/sample.dada") },
      { format: "dada", rotate: { size: 20_096 } },
    );
    const out = join(tempDir(), "out");
    const { run } = await finish({ path: dataPaths(dir).toSpliced(1, 1) }, { type: "file", dir: out, format: "sigmf" });
    expect(run.all("gap")).toMatchObject([{ reason: "missing-samples", bytes: 16_000 }]);
    const metadata = JSON.parse(readFileSync(segmentPaths(out)[1], "utf8"));
    expect(metadata.captures).toEqual([
      { "core:sample_start": 0, "core:global_index": 0, "core:datetime": "2013-07-02T01:39:20.000000000Z" },
      { "core:sample_start": 4000, "core:global_index": 8000, "core:datetime": "2013-07-02T01:39:20.000500000Z" },
    ]);
    expect(sigmfChecker(context)(metadata)).toEqual([]);
  });
});

test("WAV converts to SigMF that passes the schema, and back to WAV that ffmpeg decodes", async (context) => {
  needProgram(context, "ffprobe", "ffmpeg");
  const path = needSample(context, "wav/test-44100Hz-2ch-32bit-float-le.wav");
  const sigmf = await convert({ path }, { format: "sigmf", rotate: { size: 2000 } });
  for (const meta of segmentPaths(sigmf).filter((path) => path.endsWith("-meta"))) {
    expect(sigmfChecker(context)(JSON.parse(readFileSync(meta, "utf8")))).toEqual([]);
  }
  const [wav] = segmentPaths(await convert({ path: sigmf }, { format: "wav", header: { title: "a tone" } }));
  const probe = await execa("ffprobe", ["-v", "warning", "-show_streams", "-show_format", "-of", "json", wav]);
  expect(probe.stderr).toBe("");
  expect(JSON.parse(probe.stdout)).toMatchObject({
    streams: [{ codec_name: "pcm_f32le", sample_rate: "44100", channels: 2, duration_ts: 441 }],
    format: { tags: { title: "a tone" } },
  });
  const decoded = await execa("ffmpeg", ["-v", "error", "-i", wav, "-f", "f32le", "-"], {
    encoding: "buffer",
    stripFinalNewline: false,
  });
  expect(Buffer.from(decoded.stdout)).toEqual(readFileSync(path).subarray(58));
});

async function tcpdump(path, ...flags) {
  const { stdout } = await execa("tcpdump", ["-nq", "-tt", "--nano", ...flags, "-r", "-"], { inputFile: path });
  return stdout.split("\n");
}

test.for(["127.0.0.1", "::1"])(
  "tcpdump shows the true addresses and times of a live source on %s",
  async (address, context) => {
    needProgram(context, "tcpdump");
    const sources = { in: { type: "udp", address, port: 0, stop_after: "3 records" } };
    const run = await start({ sources, sinks: { out: { type: "file", from: "in", dir: "out", format: "pcap" } } });
    const port = await run.port("in");
    const sender = createSocket(address === "::1" ? "udp6" : "udp4");
    await once(sender.bind(0, address), "listening");
    const [from, before] = [sender.address().port, Date.now()];
    for (const size of [0, 1317, 65_507]) await promisify(sender.send.bind(sender))(pattern(size), port, address);
    sender.close();
    expect((await run.exited).exitCode).toBe(0);

    const [path] = segmentPaths(join(run.dir, "out"));
    const lines = await tcpdump(path);
    expect(lines.map((line) => line.replace(/^\S+ IP6? /, ""))).toEqual(
      [0, 1317, 65_507].map((size) => `${address}.${from} > ${address}.${port}: UDP, length ${size}`),
    );
    expect(Number.parseFloat(lines[0]) * 1000).toBeGreaterThan(before - 5);
    expect((await tcpdump(path, "-vv")).join()).not.toMatch(/bad|truncated/);
  },
);

test("after a gap of unknown size, headers that alone know the rate give the true time", async () => {
  const sinks = {
    dada: { header: { NBIT: 8, TSAMP: 1e6 } },
    filterbank: { header: { nbits: 8, nchans: 1, tsamp: 1 } },
  };
  const recipe = {
    sources: { in: { type: "tcp", listen: "tcp://127.0.0.1:0" } },
    sinks: Object.fromEntries(
      Object.entries(sinks).map(([format, sink]) => [
        format,
        { type: "file", from: "in", dir: format, format, ...sink },
      ]),
    ),
  };
  const run = await start(recipe);
  for (const _ of ["before", "after"]) {
    await once(
      connect(await run.port("in"), "127.0.0.1")
        .end(pattern(10_000))
        .resume(),
      "close",
    );
  }
  await until(async () => (await run.status()).sinks.every((sink) => sink.written.bytes === 20_000));
  await run.stop();
  for (const format of Object.keys(sinks)) {
    const dir = join(run.dir, format);
    const { segments } = await takeupJson(["ls", dir]);
    const file = await open(join(dir, segments[1].path));
    expect(Math.abs(Number(file.start - parseInstant(segments[1].start))), format).toBeLessThan(2000);
  }
});

describe("after a kill in mid-segment", () => {
  const SIZE = 1000;
  const formats = ["pcap", "sigmf", "dada", "filterbank", "wav"];
  const recipe = () => ({
    sources: {
      in: { type: "udp", address: "127.0.0.1", port: 0, samples: { type: "rf32_le", rate: 250_000, channels: 2 } },
    },
    sinks: Object.fromEntries(
      formats.map((format) => [format, { type: "file", from: "in", dir: format, format, rotate: { size: 150_000 } }]),
    ),
  });
  const written = (run, bytes) =>
    until(async () => (await run.status()).sinks.every((sink) => sink.written.bytes === bytes));

  test("of the capture process, every format is whole", async (context) => {
    needLinux(context);
    const run = await start(recipe());
    const port = await run.port("in");
    await sendNumbered(port, { count: 200, size: SIZE, rate: 2000 }).done;
    await written(run, 200 * SIZE);
    process.kill(run.capturePid("in"), "SIGKILL");
    await sendNumbered(port, { first: 200, count: 50, size: SIZE, rate: 2000 }).done;
    await written(run, 250 * SIZE);
    expect((await run.stop()).exitCode).toBe(0);
    await expectWhole(
      formats.map((format) => join(run.dir, format)),
      formats.map(() => numberedStream(250, SIZE)),
    );
  });

  test("of the whole run, the next run finishes every format and tells the true time", async (context) => {
    needLinux(context);
    const first = await start(recipe());
    await sendNumbered(await first.port("in"), { count: 200, size: SIZE, rate: 2000 }).done;
    await written(first, 200 * SIZE);
    first.child.kill("SIGSTOP");
    process.kill(first.capturePid("in"), "SIGKILL");
    await first.stop("SIGKILL");

    const second = await start(undefined, { dir: first.dir });
    const resumed = BigInt(Date.now()) * 1_000_000n;
    await sendNumbered(await second.port("in"), { first: 200, count: 10, size: SIZE }).done;
    await written(second, 10 * SIZE);
    expect((await second.stop()).exitCode).toBe(0);
    for (const format of formats) {
      const dir = join(first.dir, format);
      expect((await cat(dir)).equals(numberedStream(210, SIZE)), format).toBe(true);
      const files = await Promise.all(dataPaths(dir).map(open));
      expect(files.reduce((sum, { bytes }) => sum + bytes, 0)).toBe(210 * SIZE);
      expect(files.at(-1).start, format).toBeGreaterThan(resumed - 5_000_000n);
      if (format === "pcap") continue;
      expect(
        files.slice(1).map((file, place) => gapBetween(files[place], file)?.reason),
        format,
      ).toEqual([undefined, "missing-samples"]);
    }
  });
});

describe("a sink that cannot be written", () => {
  test.each([
    ["sigmf", undefined, /samples\.type/],
    ["wav", { type: "ri16_le" }, /samples\.rate/],
    ["filterbank", undefined, /header\.nchans/],
    ["wav", { type: "ri8", rate: 8000 }, /not ri8/],
  ])("%s with samples %o is refused at planning", async (format, samples, message) => {
    const recipe = {
      sources: { in: { type: "udp", port: 0, samples } },
      sinks: { out: { type: "file", from: "in", dir: "out", format } },
    };
    const { exitCode, stdout, stderr } = await takeup([
      "validate",
      writeRecipe(join(tempDir(), "recipe.yaml"), recipe),
    ]);
    expect(exitCode).toBe(2);
    expect(stdout + stderr).toMatch(message);
  });

  test("is refused when the input turns out to lack the fact, and leaves no file", async () => {
    const [path, dir] = [join(tempDir(), "noise.bin"), join(tempDir(), "out")];
    writeFileSync(path, pattern(1000));
    const { exitCode, complaints } = await finish({ path }, { type: "file", dir, format: "wav" });
    expect(exitCode).toBe(1);
    expect(JSON.stringify(complaints)).toMatch(/samples\.type/);
    expect(segmentPaths(dir)).toEqual([]);
  });
});
