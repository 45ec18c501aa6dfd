// Usage: npm run bench [-- SCENARIO… --smoke]. Linux only; run nothing else meanwhile.
import { readdirSync } from "node:fs";
import { cpus, release } from "node:os";
import { cleanUp } from "./harness.mjs";

const folder = new URL("scenarios/", import.meta.url);
const known = readdirSync(folder).map((file) => file.replace(/\.mjs$/, ""));
const named = process.argv.slice(2).filter((word) => !word.startsWith("--"));
const unknown = named.filter((name) => !known.includes(name));
if (unknown.length > 0) throw new Error(`no scenario ${unknown.join(", ")}; there are: ${known.join(", ")}`);

process.on("exit", cleanUp).on("SIGINT", () => process.exit(130));
console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`);
for (const name of named.length > 0 ? named : known) {
  console.log(`\n== ${name}`);
  try {
    await (await import(new URL(`${name}.mjs`, folder))).run();
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  }
  cleanUp();
}
