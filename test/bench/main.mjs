// Usage: npm run bench [-- SCENARIO… --smoke]. Linux only; run nothing else meanwhile.
import { readdirSync, readFileSync } from "node:fs";
import { cpus, release } from "node:os";
import { cleanUp } from "./harness.mjs";

const folder = new URL("scenarios/", import.meta.url);
const known = readdirSync(folder).map((file) => file.replace(/\.mjs$/, ""));
const named = process.argv.slice(2).filter((word) => !word.startsWith("--"));
const unknown = named.filter((name) => !known.includes(name));
if (unknown.length > 0) throw new Error(`no scenario ${unknown.join(", ")}; there are: ${known.join(", ")}`);

/** Ticks that the cores have worked, and ticks that they had work but a virtual machine's host ran something else. */
function coreTicks() {
  const [user, nice, system, , , irq, softirq, stolen] = readFileSync("/proc/stat", "utf8").match(/\d+/g).map(Number);
  return { worked: user + nice + system + irq + softirq, stolen };
}

function stolenPercent(before, after) {
  const stolen = after.stolen - before.stolen;
  return Math.round((100 * stolen) / (stolen + after.worked - before.worked));
}

process.on("exit", cleanUp).on("SIGINT", () => process.exit(130));
console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`);
for (const name of named.length > 0 ? named : known) {
  console.log(`\n== ${name}`);
  const before = coreTicks();
  try {
    await (await import(new URL(`${name}.mjs`, folder))).run();
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  }
  console.log(`The host took ${stolenPercent(before, coreTicks())}% of the processor time that was asked for.`);
  cleanUp();
}
