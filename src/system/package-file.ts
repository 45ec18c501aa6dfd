import { createRequire } from "node:module";
import { dirname, join } from "node:path";

let root: string | undefined;

/** A file of this installation. A module cannot go by its own place, since it also runs as part of a bundle. */
export function packageFile(path: string): string {
  root ??= dirname(createRequire(import.meta.url).resolve("takeup/package.json"));
  return join(root, path);
}
