// Turns schemas/recipe.schema.json into src/recipe/generated/: the validators, the shapes and the types.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";

const output = new URL("../src/recipe/generated/", import.meta.url);
const schemaFile = new URL("../schemas/recipe.schema.json", import.meta.url);
const generators = new URL("schema/", import.meta.url);

const inputs = [schemaFile, ...readdirSync(generators).map((name) => new URL(name, generators))];
const stamp = inputs.reduce((hash, file) => hash.update(readFileSync(file)), createHash("sha256")).digest("hex");

function holds(name, text) {
  const file = new URL(name, output);
  return existsSync(file) && readFileSync(file, "utf8") === text;
}

/** Replaces the file in one step, so that a build running beside this one never reads half of it. */
function install(name, text) {
  if (holds(name, text)) return;
  const draft = new URL(`${name}.${process.pid}`, output);
  writeFileSync(draft, text);
  renameSync(draft, new URL(name, output));
}

if (!holds("stamp", stamp)) {
  const { generatedFiles } = await import("./schema/generated-files.mjs");
  mkdirSync(output, { recursive: true });
  const files = generatedFiles(JSON.parse(readFileSync(schemaFile, "utf8")));
  for (const [name, text] of Object.entries(files)) install(name, text);
  install("stamp", stamp);
}
