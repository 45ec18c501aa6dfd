// A large file, copied into rotating files on tmpfs. The times are of whole commands, start-up included.
import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statfsSync } from "node:fs";
import { freemem } from "node:os";
import { join } from "node:path";
import { crc32 } from "@node-rs/crc32";
import {
  alternate,
  CLI,
  needPrograms,
  row,
  scratchDir,
  smoke,
  startProgram,
  warmMemory,
  writeRecipe,
} from "../harness.mjs";

const MIB = 1 << 20;
const SEGMENT_MIB = smoke ? 8 : 128;
/** Extra certificates, which few hosts have, double the time that Node takes to start. */
const PLAIN_ENV = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

export async function run() {
  needPrograms("gst-launch-1.0");
  // Starting Node twice takes a fixed 0.6 s, which weighs less in a longer copy.
  await compare(smoke ? 4 : 64, smoke ? 1 : 5);
  if (!smoke) await compare(32, 3);
}

async function compare(segments, rounds) {
  const dir = scratchDir();
  const input = writeInput(dir, segments);
  warmMemory(1.1 * input.mib * MIB);
  const out = join(dir, "out");
  const recipe = writeRecipe(join(dir, "recipe.yaml"), {
    sources: { in: { type: "file", path: input.path } },
    sinks: { out: { type: "file", from: "in", dir: out, rotate: { size: `${SEGMENT_MIB}MiB` }, checksum: "crc32" } },
  });
  const pipeline = [
    ...["filesrc", `location=${input.path}`, `blocksize=${MIB}`, "!", "multifilesink", `location=${out}/%05d`],
    ...["next-file=max-size", `max-file-size=${SEGMENT_MIB * MIB}`],
  ];
  // Its first start builds a registry of plugins.
  await startProgram(["gst-launch-1.0", "-q", "fakesrc", "num-buffers=1", "!", "fakesink"]).exited;
  const results = await alternate(
    {
      takeup: () => measure([process.execPath, CLI, "run", recipe, "--no-watch"], input, out),
      multifilesink: () => measure(["gst-launch-1.0", "-q", ...pipeline], input, out),
    },
    rounds,
  );
  row(`${input.mib} MiB into files of ${SEGMENT_MIB} MiB, ours with CRC-32`, "MiB/s", results, { atLeast: 0.8 });
  rmSync(dir, { recursive: true });
}

/** That many segments, or fewer if the input and its copy would not fit in memory. */
function writeInput(dir, segments) {
  const { bavail, bsize } = statfsSync(dir);
  const blocks = Math.floor(Math.min(bavail * bsize, freemem()) / 2.5 / MIB / SEGMENT_MIB);
  const mib = SEGMENT_MIB * Math.max(1, Math.min(segments, blocks));
  const path = join(dir, "input");
  const block = randomBytes(MIB);
  let checksum = 0;
  for (let number = 0; number < mib; number++) {
    block.writeUInt32BE(number);
    appendFileSync(path, block);
    checksum = crc32(block, checksum);
  }
  return { path, mib, checksum };
}

async function measure(command, input, out) {
  mkdirSync(out);
  const started = performance.now();
  const status = await startProgram(command, { env: PLAIN_ENV }).exited;
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${command.join(" ")} ended with status ${status}`);
  const files = readdirSync(out).filter((name) => !name.startsWith("."));
  const checksum = files.sort().reduce((sum, name) => crc32(readFileSync(join(out, name)), sum), 0);
  if (checksum !== input.checksum) throw new Error(`${command.join(" ")} did not copy exactly`);
  rmSync(out, { recursive: true });
  return input.mib / seconds;
}
