// Mixes faults into a running takeup, then checks its guarantees. Needs root and a build.
//   node test/soak/main.mjs [--seed N] [--minutes M] [--keep NEW_FOLDER]
// The seed fixes the actions; where each one hits is up to the machine. The first round runs however long it takes.
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { enterNamespaces } from "../../scripts/namespaces.mjs";
import { roundOf } from "./actions.mjs";
import { checkFiles, checkWithCommands, describeFault } from "./check.mjs";
import { Soak } from "./soak.mjs";

const MOST_FAULTS_SHOWN = 10;

const { values: flags } = parseArgs({
  options: {
    seed: { type: "string", default: String(Date.now() % 1e6) },
    minutes: { type: "string", default: "2" },
    keep: { type: "string" },
  },
});
const [seed, minutes] = [Number(flags.seed), Number(flags.minutes)];
if (!Number.isInteger(seed) || !(minutes >= 0)) throw new Error("--seed takes a whole number, and --minutes a number");
// No datagram or signal can go astray there, and no mount or process outlives the soak.
enterNamespaces();
process.exit(await soakAndCheck());

async function soakAndCheck() {
  const folder = flags.keep ? resolve(flags.keep) : mkdtempSync(join(tmpdir(), "takeup-soak-"));
  if (flags.keep) mkdirSync(folder);
  console.log(`seed ${seed}, in ${folder}`);
  const soak = new Soak(folder, seed);
  const failure = await drive(soak).catch((error) => ({ text: error.message, time: new Date().toISOString() }));
  soak.close();
  const { faults, summary } = failure ? { faults: [failure] } : checkFiles(folder);
  if (!failure) faults.push(...(await checkWithCommands(folder)));
  for (const fault of faults.slice(0, MOST_FAULTS_SHOWN)) console.log(describeFault(fault, soak.log.actions));
  if (summary) console.log(summary);
  console.log(faults.length > 0 ? `FAILED with seed ${seed}: ${faults.length} faults; see ${folder}` : "passed");
  if (faults.length === 0 && !flags.keep) rmSync(folder, { recursive: true });
  return faults.length > 0 ? 1 : 0;
}

async function drive(soak) {
  await soak.begin();
  const deadline = performance.now() + minutes * 60_000;
  const goesOn = (round) => round === 0 || performance.now() < deadline;
  for (let round = 0; goesOn(round); round++) {
    for (const action of roundOf(soak.random, round)) {
      if (!goesOn(round)) break;
      await action(soak);
      await soak.settle();
      await delay(soak.random.between(0, 400));
    }
  }
  await soak.finish();
}
