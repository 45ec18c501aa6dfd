// Node takes about a millisecond to load a module, so the two programs are bundled: the command, which CI runs on
// every commit, and the capture process, which a socket buffer has to wait for.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

const COMMAND = join("cli", "main.ts");
const CAPTURE = join("src", "capture", "main.ts");
/** Where the command's shared and lazy parts go. Their names change with their contents. */
export const CHUNKS = join("dist", "cli", "chunks");

/** True if the file is built only as part of a bundle. */
export const isBundled = (file) => file === CAPTURE || file.startsWith("cli");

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
  const common = {
    absWorkingDir: root,
    outbase: ".",
    outdir: "dist",
    format: "esm",
    platform: "node",
    target: "node20.19",
    banner: { js: REQUIRE },
    bundle: true,
    write: false,
  };
  const [command, capture] = await Promise.all([
    build({
      ...common,
      entryPoints: [COMMAND],
      splitting: true,
      chunkNames: "cli/chunks/[name]-[hash]",
      metafile: true,
    }),
    // Its lazy imports stay lazy: their code is in the file, but runs only when asked for.
    build({ ...common, entryPoints: [CAPTURE], packages: "external", plugins: [requireBuiltins] }),
  ]);
  const notices = { path: join(root, "dist", "cli", "LICENSES.txt"), contents: licensesOf(root, command.metafile) };
  // The entry point last, so that its chunks are there before it.
  const isEntry = ({ path }) => Number(!path.includes(CHUNKS));
  return [notices, ...command.outputFiles.sort((a, b) => isEntry(a) - isEntry(b)), ...capture.outputFiles];
}

function licensesOf(root, { inputs }) {
  const folders = Object.keys(inputs).flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  const texts = [...new Set(folders)].sort().map((folder) => {
    const read = (name) => readFileSync(join(root, folder, name), "utf8");
    const { name, version, license } = JSON.parse(read("package.json"));
    const file = readdirSync(join(root, folder)).find((entry) => /^licen[cs]e/i.test(entry));
    return `== ${name} ${version}\n\n${file ? read(file) : `${license}\n`}`;
  });
  return Buffer.from(`The command includes code of these packages.\n\n${texts.join("\n")}`);
}
