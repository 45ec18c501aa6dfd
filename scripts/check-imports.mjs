// Fails if an import points up the layers, if a capture process would load the planner's libraries, or if koffi is
// used outside its folder.
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";

/** Lowest first. A file may import from its own folder and from the layers below it. */
const LAYERS = [
  ["src/system"],
  ["src/formats"],
  ["src/recipe"],
  ["src/plan"],
  ["src/stream"],
  ["src/recording"],
  ["src/sources", "src/sinks"],
  ["src/capture"],
  ["src/observe"],
  ["src/supervisor", "src/doctor", "src/deploy"],
  ["src/index"],
  ["cli"],
];
const NOT_IN_CAPTURE = ["yaml", "ajv", "commander", "pino", "prom-client", "chokidar"];

const root = process.argv[2] ?? fileURLToPath(new URL("..", import.meta.url));
const partOf = (file) => LAYERS.flat().find((part) => file.startsWith(`${part}/`) || file === `${part}.ts`);
const layerOf = (part) => LAYERS.findIndex((parts) => parts.includes(part));

function importsOf(file) {
  const text = readFileSync(posix.join(root, file), "utf8");
  const found = text.matchAll(/^(?:import|export) (type )?[^;=]*?from "([^"]+)"|\bimport\("([^"]+)"\)/gm);
  return [...found].map(([, typeOnly, name = undefined, lazy = undefined]) => {
    const target = name ?? lazy;
    const local = target.startsWith(".") && posix.join(posix.dirname(file), target).replace(/\.js$/, ".ts");
    return { typeOnly, local, target };
  });
}

const files = ["cli", "src"]
  .flatMap((top) => readdirSync(posix.join(root, top), { recursive: true }).map((file) => `${top}/${file}`))
  .filter((file) => file.endsWith(".ts"));
const imports = new Map(files.map((file) => [file, importsOf(file)]));
const faults = [];

for (const [file, list] of imports) {
  if (!partOf(file)) faults.push(`${file} is in no layer`);
  for (const { local, target } of list) {
    if (target === "koffi" && !file.startsWith("src/system/linux/")) faults.push(`${file} uses koffi`);
    const crosses = local && partOf(local) !== partOf(file);
    if (crosses && layerOf(partOf(local)) >= layerOf(partOf(file))) faults.push(`${file} imports ${local}`);
  }
}

const inCapture = new Set(["src/capture/main.ts"]);
for (const file of inCapture) {
  for (const { typeOnly, local, target } of imports.get(file) ?? []) {
    if (typeOnly) continue;
    if (local) inCapture.add(local);
    else if (NOT_IN_CAPTURE.includes(target.split("/")[0]))
      faults.push(`a capture process loads ${target}, in ${file}`);
  }
}

for (const fault of faults) console.error(fault);
if (faults.length > 0) process.exit(1);
console.log(`Imports point one way in ${files.length} files.`);
