import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../support/folders.js";
import { needSample } from "../support/needs.js";
import { takeup, takeupJson } from "../support/takeup.js";

test.for([
  [
    "dada/sample.dada",
    {
      format: "dada",
      header_bytes: 4096,
      samples: 16_000,
      start: "2013-07-02T01:39:20.000000000Z",
      header: { SOURCE: "2016+28" },
    },
  ],
  ["sigproc/parkes_1bit.fil", { format: "filterbank", samples: 4096, header: { tstart: 58543.330387241345 } }],
  ["sigmf/minimal.sigmf-meta", { sample_type: "cf32_le", bytes: 0, warnings: [expect.stringContaining("no samples")] }],
  [
    "pcapng/test001-be.pcapng",
    { packets: 4, bytes: 1144, flows: [{ address: "255.255.255.255", port: 67, records: 2 }, { port: 68 }] },
  ],
  ["mpegts/h264-no-rai.ts", { framing: "mpegts", records: 997, keyframes: 9, video: ["H.264 on PID 256"] }],
  [
    "vdif/sample.vdif",
    { framing: "vdif", records: 16, record_bytes: 5032, sample_rate: 32e6, threads: [0, 1, 2, 3, 4, 5, 6, 7] },
  ],
])("ls describes %s", async ([name, facts], context) => {
  expect(await takeupJson(["ls", needSample(context, name)])).toMatchObject(facts);
});

test("ls shows a header as text that cannot steer a terminal, and warns of truncation", async (context) => {
  const data = readFileSync(needSample(context, "dada/sample.dada")).subarray(0, 5001);
  data.write("\x1b[2J", data.indexOf("Effelsberg"));
  const path = join(tempDir(), "cut");
  writeFileSync(path, data);
  const { stdout, stderr, exitCode } = await takeup(["ls", path]);
  expect(exitCode).toBe(0);
  expect(stdout).toMatch(/^samples +226$/m);
  expect(stdout).toMatch(/^ {2}TELESCOPE +\\x1b\[2Jlsberg$/m);
  expect(stderr).toMatch(/truncated/);
});
