import { createHash } from "node:crypto";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { formatInstant } from "../../../src/formats/time.js";
import { openDataFile } from "../../../src/sources/file/data-file.js";
import { PermanentError } from "../../../src/system/errors.js";
import { ipv4, pcap, udp } from "../../support/captures.js";
import { tempDir } from "../../support/folders.js";
import { needSample } from "../../support/needs.js";
import { pattern, payloadOf } from "../../support/segments.js";

async function open(path, options = {}) {
  const warnings = [];
  return { ...(await openDataFile(path, { warn: (warning) => warnings.push(warning), ...options })), warnings };
}

function saved(name, data, dir = tempDir()) {
  writeFileSync(join(dir, name), data);
  return join(dir, name);
}

async function datagramsOf(file) {
  const items = [];
  const receiver = { datagram: (data) => items.push(Buffer.from(data)), gap: (gap) => items.push(gap) };
  for await (const _ of file.read(receiver));
  return items;
}

const pcm = (type, channels) => ({ samples: { type, rate: 44_100, channels } });

describe("real files, under names that tell nothing", () => {
  test.for([
    [
      "dada/sample.dada",
      "dada",
      4096,
      64_000,
      { samples: { type: "ci8", rate: 16e6, channels: 2 } },
      "2013-07-02T01:39:20.000000000Z",
    ],
    [
      "dada/sample_meerkat.dada",
      "dada",
      4096,
      14_336 * 2,
      { samples: { type: "ri8", rate: 8e8, channels: 2 } },
      "2022-01-17T07:02:23.638315000Z",
    ],
    [
      "sigproc/parkes_1bit.fil",
      "filterbank",
      351,
      4096 * 104,
      { sampleBytes: 104, meta: { nchans: 832, nbits: 1, nifs: 1, tsamp: 0.000512 } },
      "2019-03-01T07:55:45.45765",
    ],
    [
      "sigproc/small.fil",
      "filterbank",
      389,
      3360,
      { samples: { type: "ru8", channels: 336 }, meta: { tsamp: 0.00126646875 } },
      "2019-07-18T14:53:15.36377",
    ],
    ["wav/bbb_2ch_44kHz.wav", "wav", 78, 176_400, pcm("ri16_le", 2)],
    ["wav/sample_with_trailing_bytes.wav", "wav", 78, 88_200, pcm("ri16_le", 1)],
    ["wav/test-44100Hz-2ch-32bit-float-le.wav", "wav", 58, 3528, pcm("rf32_le", 2)],
    ["wav/test-44100Hz-le-1ch-4bytes-rf64.wav", "wav", 116, 17_640, pcm("ri32_le", 1)],
    ["mpegts/sample_h264.ts", "raw", 0, 48_880, {}],
    ["vdif/sample.vdif", "raw", 0, 80_512, {}],
  ])("%s", async ([name, format, start, bytes, info, time], context) => {
    const file = await open(saved("data", readFileSync(needSample(context, name))));
    expect(file).toMatchObject({ format, extents: [{ start, bytes }], bytes, info, warnings: [] });
    expect(file.start && formatInstant(file.start).slice(0, time.length)).toBe(time);
  });

  test.for([
    ["rtp/ts-rtp-vlan.pcap", undefined, 16, 21_248],
    ["pcap/ouster-os1-32.pcap", undefined, 64, 413_696],
    ["pcap/ouster-fragmented.pcap", { address: "169.254.100.204", port: 7502 }, 4, 29_344],
    ["pcapng/test001-be.pcapng", { port: 67 }, 2, 544],
    ["pcapng/test001-be.pcapng", { port: 68 }, 2, 600],
    ["pcapng/ts-udp-v4v6.pcapng", { address: "FDB2:2c26:f4e4:0001:21c:42ff:fe38:46a8", port: 8888 }, 10, 13_160],
  ])("%s, flow %o", async ([name, flow, records, bytes], context) => {
    const file = await open(saved("data", readFileSync(needSample(context, name))), { flow });
    expect(file).toMatchObject({ kind: "capture", records, bytes, warnings: [] });
    const datagrams = await datagramsOf(file);
    expect([datagrams.length, Buffer.concat(datagrams).length]).toEqual([records, bytes]);
  });
});

describe("SigMF pairs", () => {
  test.for(["meta", "data"])("open by their %s file", async (part, context) => {
    const file = await open(needSample(context, `sigmf/sigmf_logo.sigmf-${part}`));
    expect(file.info.samples).toEqual({ type: "ri16_le", rate: 48_000, channels: 2 });
    expect(formatInstant(file.start)).toBe("2021-06-18T23:17:51.163959000Z");
    const digest = createHash("sha512")
      .update(payloadOf(file, readFileSync(file.path)))
      .digest("hex");
    expect(digest).toBe(file.fields["core:sha512"]);
  });

  test("need their data", async (context) => {
    await expect(open(needSample(context, "sigmf/minimal.sigmf-meta"))).rejects.toThrow(
      /no "minimal.sigmf-data" beside it/,
    );
  });

  test("cover the file that core:dataset names, whatever it starts with, and no other", async () => {
    const dir = tempDir();
    saved("a.sigmf-meta", JSON.stringify({ global: { "core:datatype": "ru8", "core:dataset": "a.bin" } }), dir);
    expect((await open(saved("a.bin", pcap([]), dir))).format).toBe("sigmf");
    expect((await open(saved("a.txt", "notes", dir))).format).toBe("raw");
  });
});

describe("flows", () => {
  const groups = () =>
    saved("two.pcap", pcap([1, 2, 2].map((last) => ipv4(udp(`to ${last}`), { to: [127, 0, 0, last] }))));

  test("are listed if none or a wrong one is chosen", async () => {
    const list = /127\.0\.0\.2:5004 {2}2 datagrams, 8 B\n {2}127\.0\.0\.1:5004 {2}1 datagram/;
    await expect(open(groups())).rejects.toThrow(PermanentError);
    await expect(open(groups())).rejects.toThrow(list);
    await expect(open(groups(), { flow: { port: 9 } })).rejects.toThrow(list);
    expect(await open(groups(), { flow: { port: 9 }, mayLackFlow: true })).toMatchObject({ records: 0 });
  });

  test("on one port are told apart by address, or mixed with a warning", async () => {
    const one = await open(groups(), { flow: { address: "127.0.0.1", port: 5004 } });
    expect((await datagramsOf(one)).map(String)).toEqual(["to 1"]);
    expect(await open(groups(), { flow: { port: 5004 } })).toMatchObject({
      records: 3,
      warnings: [expect.stringContaining("2 addresses")],
    });
  });

  test("come in batches", async () => {
    const file = await open(saved("big.pcap", pcap(Array(100).fill(ipv4(udp(pattern(50_000)))))));
    const batches = [];
    let count = 0;
    for await (const _ of file.read({ datagram: () => count++ })) batches.push(count);
    expect([batches[0], batches.at(-1)]).toEqual([20, 100]);
  });
});

describe("detection", () => {
  test.each([
    ["another RIFF form", "RIFF\x04\0\0\0AVI "],
    ["a log that mentions keys", "NBIT 8\nTSAMP 1\nHEADER_START\n"],
    ["blank lines like pcapng's magic", "\n\r\r\nand then text"],
    ["nothing", ""],
  ])("%s is raw", async (_name, text) => {
    expect(await open(saved("data", text))).toMatchObject({ format: "raw", bytes: text.length, warnings: [] });
  });

  test.each(["a.wav", "a.pcap", "a.dada", "a.fil", "a.sigmf-data", "a.sigmf"])(
    "%s without its header is raw, with a warning",
    async (name) => {
      expect(await open(saved(name, pattern(5000)))).toMatchObject({
        format: "raw",
        warnings: [expect.stringContaining(name)],
      });
    },
  );

  test("a magic number with no sense behind it is refused, with the way out", async () => {
    const path = saved("noise", Buffer.concat([pcap([]).subarray(0, 4), pattern(100)]));
    await expect(open(path)).rejects.toThrow(/noise is not valid pcap at byte 4: .*"format: raw"/);
    expect(await open(path, { format: "raw" })).toMatchObject({ bytes: 104 });
  });

  test.each(["pcap", "pcapng", "dada", "filterbank", "wav", "sigmf"])(
    "format: %s is refused for other data",
    async (format) => {
      await expect(open(saved("data", pattern(5000)), { format })).rejects.toThrow(PermanentError);
    },
  );

  test("format: pcap also reads pcapng", async (context) => {
    const path = join(tempDir(), "saved.pcap");
    copyFileSync(needSample(context, "pcapng/ts204-udp.pcapng"), path);
    expect(await open(path, { format: "pcap" })).toMatchObject({ format: "pcapng", records: 47 });
  });
});
