// Compiles cli/ and src/ to dist/. Types are checked apart, by `npm run typecheck`.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { bundle, CHUNKS, isBundled } from "./bundles.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const ASSET = /\.(html|css|js|yaml)$/;

/** Replaces the file in one step, so that a takeup running from this folder never loads half of it. */
function install(path, contents) {
  if (existsSync(path) && readFileSync(path).equals(contents)) return;
  mkdirSync(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, contents, { mode: path.endsWith("main.js") ? 0o755 : 0o644 });
  renameSync(draft, path);
}

await import("./generate.mjs");

const files = ["cli", "src"].flatMap((folder) =>
  readdirSync(join(root, folder), { recursive: true }).map((file) => join(folder, file)),
);
const { outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: files.filter((file) => file.endsWith(".ts") && !file.endsWith(".d.ts") && !isBundled(file)),
  outbase: ".",
  outdir: "dist",
  format: "esm",
  platform: "node",
  target: "node20.19",
  write: false,
});
const bundled = await bundle(root);
for (const { path, contents } of [...outputFiles, ...bundled]) install(path, contents);
for (const chunk of readdirSync(join(root, CHUNKS)).map((name) => join(root, CHUNKS, name))) {
  if (!bundled.some(({ path }) => path === chunk)) rmSync(chunk, { force: true });
}
for (const file of files.filter((name) => ASSET.test(name))) {
  install(join(root, "dist", file), readFileSync(join(root, file)));
}
