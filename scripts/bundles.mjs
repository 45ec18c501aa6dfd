// Node takes about a millisecond to load a module, so the two entry points whose start-up matters are each built as
// one file: `validate`, which runs on every commit, and the capture process, which a socket buffer has to wait for.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { build } from "esbuild";

const VALIDATE = join("cli", "commands", "validate.ts");
const CAPTURE = join("src", "capture", "main.ts");
export const BUNDLED = [VALIDATE, CAPTURE];

/** Left outside: main.ts must see the same error classes, and only folders and globs need the file lister. */
const SHARED = /\/(system\/errors|sources\/file\/list-files)\.js$/;

const keepShared = {
  name: "keep-shared",
  setup(bundler) {
    bundler.onResolve({ filter: SHARED }, ({ path }) => ({ path: `../../src${SHARED.exec(path)[0]}`, external: true }));
  },
};

const REQUIRE =
  'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);';

/** An `import` of one of Node's modules would be hoisted, and would load all that the module itself puts off. */
const requireBuiltins = {
  name: "require-builtins",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, namespace }) =>
      namespace === "builtin" ? { path, external: true } : { path, namespace: "builtin" },
    );
    bundler.onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => ({
      contents: `module.exports = require("${path}");`,
    }));
  },
};

/** The output files of both. */
export async function bundle(root) {
  const common = { absWorkingDir: root, outbase: ".", outdir: "dist", format: "esm", target: "node20.19" };
  const results = await Promise.all(
    [validateOptions(), captureOptions()].map((options) =>
      build({ ...common, ...options, bundle: true, write: false }),
    ),
  );
  return results.flatMap(({ outputFiles }) => outputFiles);
}

/** Its lazy imports stay lazy: their code is in the file, but runs only when asked for. */
function captureOptions() {
  return {
    entryPoints: [CAPTURE],
    platform: "node",
    packages: "external",
    plugins: [requireBuiltins],
    banner: { js: REQUIRE },
  };
}

function validateOptions() {
  const yamlFolder = dirname(createRequire(import.meta.url).resolve("yaml/package.json"));
  return {
    entryPoints: [VALIDATE],
    // Takes yaml's ES modules, from which unused parts can be dropped.
    platform: "neutral",
    external: ["node:*", "commander"],
    plugins: [keepShared],
    minify: true,
    banner: { js: `/* Includes the yaml package.\n\n${readFileSync(join(yamlFolder, "LICENSE"), "utf8")}*/` },
  };
}
