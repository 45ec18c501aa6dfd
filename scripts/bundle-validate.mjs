// `validate` runs on every commit, and most of its time went into loading 150 small modules. So it is built as one.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { build } from "esbuild";

export const VALIDATE = join("cli", "commands", "validate.ts");

/** Left outside: main.ts must see the same error classes, and only folders and globs need the file lister. */
const SHARED = /\/(system\/errors|sources\/file\/list-files)\.js$/;

const keepShared = {
  name: "keep-shared",
  setup(bundler) {
    bundler.onResolve({ filter: SHARED }, ({ path }) => ({ path: `../../src${SHARED.exec(path)[0]}`, external: true }));
  },
};

/** The output files of the `validate` command. */
export async function bundleValidate(root) {
  const yamlFolder = dirname(createRequire(import.meta.url).resolve("yaml/package.json"));
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [VALIDATE],
    outbase: ".",
    outdir: "dist",
    bundle: true,
    format: "esm",
    // Takes yaml's ES modules, from which unused parts can be dropped.
    platform: "neutral",
    target: "node20.19",
    external: ["node:*", "commander"],
    plugins: [keepShared],
    minify: true,
    banner: { js: `/* Includes the yaml package.\n\n${readFileSync(join(yamlFolder, "LICENSE"), "utf8")}*/` },
    write: false,
  });
  return outputFiles;
}
