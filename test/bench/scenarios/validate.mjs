// `validate` of a small recipe against an empty Node start, and how its time grows with the number of sources.
import { join } from "node:path";
import { alternate, CLI, median, row, scratchDir, smoke, startProgram, writeRecipe } from "../harness.mjs";

const ROUNDS = smoke ? 1 : 11;

export async function run() {
  const dir = scratchDir();
  const validating = (sources) => {
    const path = writeRecipe(join(dir, `${sources}.yaml`), recipeOf(sources));
    return () => millisecondsOf([CLI, "validate", "--strict", path]);
  };
  const contenders = {
    empty: () => millisecondsOf(["-e", ""]),
    1: validating(1),
    500: validating(500),
    2000: validating(2000),
  };
  const times = await alternate(contenders, ROUNDS);
  row("validate a small recipe", "ms", { takeup: times[1], "empty node": times.empty }, { atMost: 4 });

  const each = (sources) => times[sources].map((ms) => ((ms - median(times[1])) / sources) * 1000);
  // Linear growth gives 1, and quadratic 4.
  row(
    "validate one more source and sink",
    "µs",
    { "among 2,000": each(2000), "among 500": each(500) },
    { atMost: 1.25 },
  );
}

/** Written out, without `each`. All groups share one port, which is the most work for the check of conflicts. */
function recipeOf(count) {
  const recipe = { sources: {}, sinks: {} };
  for (let n = 0; n < count; n++) {
    recipe.sources[`tv-${n}`] = { type: "udp", address: `239.1.${n >> 8}.${n & 255}`, port: 5004, process: "all" };
    recipe.sinks[`archive-${n}`] = {
      type: "file",
      from: `tv-${n}`,
      dir: `tv/${n}`,
      rotate: { every: "10m" },
      keep: { age: "7d" },
    };
  }
  return recipe;
}

async function millisecondsOf(args) {
  const started = performance.now();
  // An empty environment: NODE_EXTRA_CA_CERTS and the like slow every start, which would flatter the ratio.
  const status = await startProgram([process.execPath, ...args], { env: {} }).exited;
  if (status !== 0) throw new Error(`node ${args.join(" ")} ended with status ${status}`);
  return performance.now() - started;
}
