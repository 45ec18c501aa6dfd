import { closeSync, openSync, readFileSync, rmSync, truncateSync, writeSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { PermanentError } from "../../../src/system/errors.js";
import { ipv4, pcap, udp } from "../../support/captures.js";
import { tempDir } from "../../support/folders.js";
import { needSample } from "../../support/needs.js";
import { pattern } from "../../support/segments.js";
import { capture, folderOf, play, player, sigmf } from "./play.js";

const DATA = pattern(3000);
const datagrams = (...texts) => pcap(texts.map((text) => ipv4(udp(text))));
const texts = (source) => source.records().map(({ data }) => data.toString());
const msSinceFirst = ({ runs }) => runs.map(({ nanos }) => Number(nanos - runs[0].nanos) / 1e6);

describe("ranges", () => {
  test("an odd size copies exactly, and the partial sample is reported", async () => {
    const source = await play(folderOf({ a: DATA.subarray(0, 1003) }), { samples: { type: "cf32_le" } });
    expect(source.payload()).toEqual(DATA.subarray(0, 1003));
    expect(source.runs.map(({ count }) => count)).toEqual([125, 1]);
    expect(source.warnings).toEqual([expect.stringMatching(/partial .*3 bytes/)]);
  });

  test("repeat leaves a partial sample out, since it would shift all later ones", async () => {
    const source = await play(folderOf({ a: "aaaabbbbc" }), { samples: { type: "ci16_le" }, repeat: 2 });
    expect(source.payload().toString()).toBe("aaaabbbbaaaabbbb");
    expect(source.warnings).toEqual([expect.stringMatching(/partial sample of 1 byte/)]);
  });

  test.for([undefined, "lines"])("an offset far past 4 GiB is reached by a seek, with framing %s", async (framing) => {
    const dir = tempDir();
    const file = openSync(join(dir, "sparse"), "w");
    // With no line in the first 64 GiB, reading them would be refused.
    writeSync(file, "\nfirst\nsecond\nthird\n", 2 ** 36 - 1);
    closeSync(file);
    const source = await play(dir, { offset: 2 ** 36 + 6, length: 7, framing });
    expect(source.payload().toString()).toBe("second\n");
  });

  test("samples and time count in the header's terms, and adjoining ranges share no sample", async () => {
    const dir = folderOf(sigmf("a", DATA, [], { "core:datatype": "ri16_le", "core:sample_rate": 44_100 }));
    expect((await play(dir, { offset: "5 samples", length: "10ms" })).payload()).toEqual(DATA.subarray(10, 892));
    const parts = [0, 7, 14, 21, 28].map((ms) => play(dir, { offset: `${ms}ms`, length: "7ms" }));
    expect(Buffer.concat((await Promise.all(parts)).map((part) => part.payload()))).toEqual(DATA);
  });

  test("input without times takes them from rate, for ranges and for pace", async () => {
    const keys = { rate: "1000B/s", offset: "1s", length: "500ms", pace: "2x" };
    const source = await play(folderOf({ a: DATA }), keys, { readBytes: 250 });
    expect(source.payload()).toEqual(DATA.subarray(1000, 1500));
    expect(source.ring.info).toMatchObject({ clock: "samples", bytesPerSecond: 1000 });
    expect(msSinceFirst(source)).toEqual([0, 250]);
  });

  test("per_file.length gives whole lines of each file", async () => {
    const dir = folderOf({ a: "a1\na2\na3\n", b: "b1\nb2" });
    expect(texts(await play(dir, { framing: "lines", per_file: { length: 7 } }))).toEqual([
      "a1\n",
      "a2\n",
      "b1\n",
      "b2",
    ]);
  });

  test("an empty pass ends even an endless repeat", async () => {
    for (const keys of [{ path: "empty" }, { path: "a", offset: 3 }, { path: "empty", framing: "lines" }]) {
      const source = await play(folderOf({ a: "abc", empty: "" }), { ...keys, repeat: true });
      expect(source.warnings).toEqual([expect.stringMatching(/nothing was read/)]);
    }
  });
});

describe("headers", () => {
  const holed = () =>
    folderOf({
      ...sigmf("a", DATA.subarray(0, 1000), [capture(0, 0, 0), capture(400, 500, 0.5)], { "core:author": "A" }),
      ...sigmf("b", DATA.subarray(1000, 2000), [capture(0, 1100, 1.1)]),
      ...sigmf("c", DATA.subarray(2000), [capture(0, 5000, 5)]),
    });

  test("facts and times come from the header, and what offset skipped is told", async (context) => {
    const path = needSample(context, "dada/sample.dada");
    const source = await play("/", { path, offset: "0.5ms", meta: { SOURCE: "mine" } });
    expect(source.payload()).toEqual(readFileSync(path).subarray(4096 + 32_000));
    expect(source.runs[0]).toMatchObject({
      time: "2013-07-02T01:39:20.000500000Z",
      info: {
        clock: "samples",
        samples: { type: "ci8", rate: 16e6, channels: 2 },
        meta: { SOURCE: "mine", TELESCOPE: "Effelsberg" },
        origin: { format: "dada", skippedBytes: 32_000 },
      },
    });
  });

  test("the recipe's samples override the header's, whose rate stays unless given", async () => {
    const { ring } = await play(holed(), { samples: { type: "ci8" } });
    expect(ring.info).toMatchObject({ samples: { type: "ci8", rate: 1000 }, sampleBytes: 2, bytesPerSecond: 2000 });
  });

  test.for([1, 2, 3, 4, 5])(
    "holes inside and between files are gaps, once, with a kill after commit %i",
    async (commits) => {
      const source = player(holed(), { repeat: 2 });
      await source.attempt({ commits });
      await source.attempt();
      expect(source.payload()).toEqual(Buffer.concat([DATA, DATA]));
      expect(source.gaps.map(({ at, reason, records, start }) => [at, reason, records, start.slice(17, 21)])).toEqual([
        [400, "missing-samples", 100, "00.4"],
        [2000, "missing-samples", 2900, "02.1"],
        [3400, "missing-samples", 100, "06.4"],
        [5000, "missing-samples", 2900, "08.1"],
      ]);
      expect(source.runs[0].time).toBe("2020-01-01T00:00:00.000000000Z");
      expect(msSinceFirst(source)).toEqual([0, 500, 1100, 5000, 6000, 6500, 7100, 11_000]);
    },
  );

  test("a range has only its own gaps, and the header of the file that it starts in", async () => {
    const source = await play(holed(), { offset: 1200, length: 800 });
    expect(source.gaps).toEqual([]);
    expect(source.runs[0].info.origin).toMatchObject({ start: "2020-01-01T00:00:01.100000000Z", skippedBytes: 200 });
  });

  test("what per_file leaves out of timed files is a gap, but no loss", async () => {
    const source = await play(holed(), { per_file: { offset: 10, length: 20 } });
    expect(msSinceFirst(source)).toEqual([0, 1100, 5000]);
    expect(source.gaps).toMatchObject([
      { at: 20, reason: "per-file", skipped: true, bytes: 1080 },
      { at: 40, reason: "per-file", skipped: true, bytes: 3880 },
    ]);
  });

  test("times without a header count from the first attempt, with no drift over many passes", async () => {
    const source = player(folderOf({ a: "x" }), { samples: { type: "ru8", rate: 3 }, repeat: 301 });
    await source.attempt({ commits: 7 });
    source.clock.jump(3_600_000);
    await source.attempt();
    expect(source.runs.at(-1).time).toBe("2026-01-01T00:01:40.000000000Z");
  });
});

describe("captures", () => {
  test.for([
    ["rtp/ts-rtp-vlan.pcap", { rtp: true, framing: "mpegts" }, "rtp/ts-rtp-vlan.expected.ts"],
    ["pcapng/ts-udp-v4v6.pcapng", { flow: 8888 }, "pcapng/ts-udp-v4v6.8888.expected.ts"],
    ["pcapng/ts204-udp.pcapng", {}, "mpegts/isdb-204.ts"],
  ])("%s gives its reference output on every pass", async ([name, keys, reference], context) => {
    const source = await play("/", { path: needSample(context, name), repeat: 2, ...keys });
    const expected = readFileSync(needSample(context, reference));
    expect(source.payload().equals(Buffer.concat([expected, expected]))).toBe(true);
    expect(source.gaps).toEqual([]);
  });

  test("datagrams keep their times and addresses, and a later pass follows at the same spacing", async () => {
    const dir = folderOf({ a: datagrams("#a", "#b", "#c", "#d", "#e") });
    const source = await play(dir, { offset: "1s", length: "3s", repeat: 2, skip_bytes: 1 });
    expect(texts(source).join("")).toBe("bcdbcd");
    expect(source.runs[0]).toMatchObject({
      nanos: 1001_000_005_000n,
      addresses: expect.stringMatching(/7f0000010fa0138c$/),
    });
    expect(msSinceFirst(source)).toEqual([0, 1000, 2000, 3000, 4000, 5000]);
    expect(source.ring.info).toMatchObject({ messages: true, clock: "stored" });
  });

  test("sequence numbers are followed across files and a kill, and only the range's gaps count", async () => {
    const dir = folderOf({ a: datagrams("\x01", "\x03", "\x04"), b: datagrams("\x07", "\x08", "\x0b") });
    const source = player(dir, { sequence: { offset: 0, size: 1 }, offset: "2 records", length: "3 records" });
    await source.attempt({ commits: 1 });
    await source.attempt();
    expect([...source.payload()]).toEqual([4, 7, 8]);
    expect(source.gaps).toMatchObject([{ at: 1, records: 2 }]);
  });
});

describe("MPEG-TS and VDIF", () => {
  test.for([
    ["mpegts/h264-no-rai.ts", "mpegts", 188],
    ["mpegts/isdb-204.ts", "mpegts", 204],
    ["vdif/sample.vdif", "vdif", 5032],
  ])(
    "a range of %s lands on whole records, without a look at what it skips",
    async ([name, framing, size], context) => {
      const data = readFileSync(needSample(context, name));
      const damaged = Buffer.from(data).fill(0, 12_000, 14_000);
      const source = await play(folderOf({ a: damaged }), { framing, offset: 30_000, length: 20_000 });
      const edge = (byte) => byte - (byte % size);
      expect(source.payload()).toEqual(data.subarray(edge(30_000), edge(50_000)));
      expect(source.expectedBytes).toBe(edge(50_000) - edge(30_000));
      expect(source.warnings).toEqual([]);
    },
  );

  test("a time range follows the PCR, keeps its keyframes, and repeats with rising times", async (context) => {
    const keys = { path: needSample(context, "mpegts/h264-no-rai.ts"), framing: "mpegts" };
    const whole = await play("/", keys, { keyframes: true });
    const wanted = whole.runs.filter((_, at) => msSinceFirst(whole)[at] >= 1000 && msSinceFirst(whole)[at] < 3000);
    const part = await play("/", { ...keys, offset: "1s", length: "2s", repeat: 2 }, { keyframes: true });
    const shape = (runs) => runs.map(({ data, flags }) => [data.toString("base64"), flags & Flag.keyframe]);
    expect(wanted.some(({ flags }) => flags & Flag.keyframe)).toBe(true);
    expect(shape(part.runs)).toEqual(shape([...wanted, ...wanted]));
    const times = msSinceFirst(part);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect(Math.abs(times[wanted.length] - 2000)).toBeLessThan(100);
  });

  test("a transport stream without a PCR has no times but those of rate", async () => {
    const dir = folderOf({ a: Buffer.alloc(188 * 100, Buffer.alloc(188).fill("471fff10", 0, 4, "hex")) });
    const keys = { framing: "mpegts", pace: "original" };
    await expect(play(dir, keys)).rejects.toThrow(/no times and no known rate/);
    const source = await play(dir, { ...keys, rate: "1880B/s", offset: "8s" });
    expect(source.payload().length).toBe(188 * 20);
    expect(msSinceFirst(source)).toEqual([0, 700, 1400]);
    expect(source.ring.info.clock).toBe("samples");
  });

  test("the first second of each transport stream makes one rising time", async (context) => {
    const path = needSample(context, "mpegts/h264-no-rai.ts");
    const times = msSinceFirst(await play("/", { path: [path, path], framing: "mpegts", per_file: { length: "1s" } }));
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect(Math.abs(times.at(-1) - 2000)).toBeLessThan(100);
  });
});

describe("going on after a stop", () => {
  const FILES = { b: "b1\nb2\nb3\n", d: "d1\nd2\n" };
  const framings = [{ fixed: 3 }, "lines"];

  test.for(framings)("files that have appeared do not move the place, with framing %j", async (framing) => {
    const dir = folderOf(FILES);
    const source = player(dir, { framing, offset: 3, length: 12 }, { readBytes: 3 });
    await source.attempt({ commits: 1 });
    folderOf({ a: "a1\na2\na3\na4\n", c: "c1\n" }, dir);
    await source.attempt();
    expect(texts(source).join("")).toBe("b2\nb3\nc1\nd1\n");
  });

  test.for(framings)("a file that went while the source was down is a gap, with framing %j", async (framing) => {
    const dir = folderOf(FILES);
    const source = player(dir, { framing }, { readBytes: 3 });
    await source.attempt({ commits: 1 });
    rmSync(join(dir, "b"));
    await source.attempt({ commits: 1 });
    await source.attempt();
    expect(texts(source).join("")).toBe("b1\nd1\nd2\n");
    expect(source.gaps).toMatchObject([{ at: 3, reason: "missing-input", bytes: 6 }]);
  });

  test.for(framings)("so is a later one, once, with framing %j", async (framing) => {
    const dir = folderOf({ ...FILES, e: "e1\n" });
    const source = player(dir, { framing }, { readBytes: 3 });
    await source.attempt({ commits: 1 });
    rmSync(join(dir, "d"));
    folderOf({ f: "f1\nf2\n" }, dir);
    await source.attempt({ commits: 1 });
    await source.attempt();
    expect(texts(source).join("")).toBe("b1\nb2\nb3\ne1\nf1\nf2\n");
    expect(source.gaps).toMatchObject([{ reason: "missing-input", bytes: null }]);
    expect(source.warnings).toEqual([expect.stringMatching(/files after .*b have .* 6 B less/)]);
  });

  test.for(framings)("so is one that shrinks or goes while it runs, with framing %j", async (framing) => {
    const dir = folderOf({ ...FILES, e: "e1\n" });
    const source = player(dir, { framing }, { readBytes: 3 });
    await source.attempt({
      onCommit(count) {
        if (count > 1) return false;
        truncateSync(join(dir, "b"), 6);
        rmSync(join(dir, "d"));
        return false;
      },
    });
    expect(texts(source).join("")).toBe("b1\nb2\ne1\n");
    expect(source.gaps.map(({ at, reason, bytes }) => [at, reason, bytes])).toEqual([
      [6, "missing-input", 3],
      [6, "missing-input", 6],
    ]);
  });

  test("a finished source ends at once, even without its files, unless repeat has been raised", async () => {
    const dir = folderOf({ a: "abc" });
    const source = await play(dir, {});
    await source.attempt({ changes: { repeat: 2 } });
    rmSync(join(dir, "a"));
    await source.attempt({ changes: { repeat: 2 } });
    expect(source.payload().toString()).toBe("abcabc");
  });

  test.for(framings)("a sink that has stalled does not keep it from being ready, with framing %j", async (framing) => {
    const source = player(folderOf({ a: "abcde\n".repeat(1 << 15) }), { framing, repeat: true });
    source.ring.openCursor("stalled");
    await source.attempt({ onCommit: () => !source.ring.hasRoom, gently: true });
    source.isReady = false;
    await source.attempt({ commits: 1, gently: true });
    expect(source.isReady).toBe(true);
  });

  test("lowering repeat lets the pass under way finish", async () => {
    const source = player(folderOf({ a: "abc" }), { repeat: true }, { readBytes: 1 });
    await source.attempt({ commits: 7 });
    await source.attempt({ changes: { repeat: 1 } });
    expect(source.payload().toString()).toBe("abcabcabc");
  });

  test("the records before a fault in the framing are kept, and never given twice", async () => {
    const dir = folderOf({ a: Buffer.from("\0\0\0\x02ok\x7f\0\0\0") });
    const source = player(dir, { framing: { length_prefix: "u32be" } });
    for (const _ of [1, 2]) await expect(source.attempt()).rejects.toThrow(/\/a: at byte 6 .*more than the limit/);
    expect(texts(source)).toEqual(["ok"]);
  });
});

describe("bad input fails the start", () => {
  const files = {
    raw: DATA,
    "a.pcap": datagrams("a", "b", "c"),
    ...sigmf("a", DATA, []),
    ...sigmf("b", DATA, [], { "core:datatype": "ci8" }),
  };
  test.for([
    [{ path: "raw", offset: 3001 }, /"offset" is 3001 bytes.*past the end of .*raw: the real size is 3000 bytes/],
    [{ path: "a.sigmf-meta", offset: "4s" }, /real size is 3s in 3000 bytes/],
    [{ path: "a.sigmf-meta", offset: "3001 samples" }, /real size is 3,000 samples/],
    [{ path: "a.pcap", offset: "4 records" }, /real size is 3 records in 3 bytes/],
    [{ path: "a.pcap", offset: "1m" }, /real size is 2s in 3 bytes/],
    [{ path: "a.pcap", per_file: { offset: "4 records" } }, /"per_file.offset" .*real size is 3 records/],
    [{ path: ["raw", "raw"], per_file: { offset: 4000 } }, /"per_file.offset" .*every file.*3000 bytes/],
    [{ path: "raw", offset: "1s" }, /"offset" .*no known rate: add "rate"/],
    [{ path: "raw", per_file: { length: "5 samples" } }, /per_file.length is given in samples.*add "samples"/],
    [{ path: "raw", pace: "original" }, /"pace" .*add "rate".*or give "pace" as a rate/],
    [{ path: "raw", rtp: true, flow: 5004 }, /holds no datagrams: remove "flow" and "rtp"/],
    [{ path: ["a.pcap", "a.pcap"], flow: 1 }, /no UDP datagrams to .*1\. Its flows are:\n.*:5004/],
    [{ path: ["raw", "a.pcap"] }, /raw has the format raw, but .*a\.pcap has the format pcap/],
    [{ path: "*.sigmf-meta" }, /1 channel of ru8 at 1000 Hz, but .* 1 channel of ci8/],
  ])("%j", async ([keys, message]) => {
    const source = player(folderOf(files), keys);
    const error = await source.attempt().catch((caught) => caught);
    expect(error).toBeInstanceOf(PermanentError);
    expect(error.message).toMatch(message);
    expect(source).toMatchObject({ isReady: false, runs: [] });
    expect(source.ring.writer.checkpoint).toBeUndefined();
  });
});

test("a later header that differs is reported once, unless the recipe overrides the key", async () => {
  const tuned = (name, hertz) => sigmf(name, "abc", [{ "core:sample_start": 0, "core:frequency": hertz }]);
  const dir = folderOf({ ...tuned("a", 100), ...tuned("b", 100), ...tuned("c", 200), ...tuned("d", 300) });
  expect((await play(dir, {})).warnings).toEqual([
    expect.stringMatching(/c.sigmf-data differs from .*a.sigmf-data: "core:frequency" is "200", not "100"/),
  ]);
  expect((await play(dir, { meta: { "core:frequency": 5 } })).warnings).toEqual([]);
});

test("empty input is not blamed on the settings", async () => {
  expect((await play(folderOf({ a: "" }), {})).warnings).toEqual([expect.stringMatching(/there is no payload/)]);
});
