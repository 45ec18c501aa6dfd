// Fetching one record from near the end of a recording, and of one ten times as long.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { alternate, CLI, row, scratchDir, smoke, startTakeup } from "../harness.mjs";

const RECORDS = smoke ? 2000 : 300_000;
const RECORD_BYTES = 188;
/** The same work differs by this much from run to run. */
const NOISE = 1.05;
const LAYOUTS = {
  "one file": {},
  "4 MiB files": { rotate: { size: "4MiB" } },
  "files of 300 records": { rotate: { size: 300 * RECORD_BYTES } },
};

export async function run() {
  for (const [layout, keys] of Object.entries(LAYOUTS)) {
    const [larger, smaller] = [await record(RECORDS * 10, keys), await record(RECORDS, keys)];
    const { long, short } = await alternate({ long: () => seek(larger), short: () => seek(smaller) }, smoke ? 1 : 135);
    row(`takeup cat of one record, 90% into ${RECORDS} records or ten times that, ${layout}`, "ms", { long, short });
    // The machine's speed drifts by more than the difference, so each seek is compared with its neighbour.
    const ratios = long.map((ms, round) => ms / short[round]);
    row("The same, round by round", "times as long", { takeup: ratios }, { atMost: NOISE });
  }
}

async function record(count, keys) {
  const dir = scratchDir();
  const sources = { in: { type: "generate", size: RECORD_BYTES, count } };
  await (await startTakeup({ sources, sinks: { out: { type: "file", from: "in", dir: "out", ...keys } } }, { dir }))
    .exited;
  return { dir: join(dir, "out"), wanted: count * 0.9 };
}

function seek({ dir, wanted }) {
  const started = performance.now();
  const data = execFileSync(process.execPath, [
    CLI,
    "cat",
    dir,
    "--offset",
    `${wanted} records`,
    "--length",
    "1 record",
  ]);
  const ms = performance.now() - started;
  if (data.length !== RECORD_BYTES || data.readBigUInt64BE() !== BigInt(wanted))
    throw new Error("the wrong record came");
  return ms;
}
