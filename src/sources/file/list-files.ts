import type { Dirent, Stats } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { join, parse, resolve, sep } from "node:path";
import { codeOf, messageOf, PermanentError } from "../../system/errors.js";
import { hasWildcards, namePattern } from "./name-pattern.js";
import { compareNaturally, sortNaturally } from "./natural-order.js";

/** Identifies a file of the input, and fixes its place in the order whatever other files come and go. */
export interface ListedFile {
  /** Which item of `path` gave it. */
  item: number;
  path: string;
}

/** The files that `path` names, in reading order. Every item must give at least one. */
export async function listFiles(items: string[], base: string): Promise<ListedFile[]> {
  const files: ListedFile[] = [];
  for (const [item, text] of items.entries()) {
    for (const path of sortNaturally(new Set(await filesOf(text, base)))) files.push({ item, path });
  }
  const paths = new Set(files.map(({ path }) => path));
  return files.filter(({ path }) => !(path.endsWith(".sigmf-meta") && paths.has(path.replace(/meta$/, "data"))));
}

export function compareListed(a: ListedFile, b: ListedFile): number {
  return a.item - b.item || compareNaturally(a.path, b.path);
}

async function filesOf(text: string, base: string): Promise<string[]> {
  const path = resolve(base, text);
  const found = await statIfPresent(path);
  if (found?.isFile()) return [path];
  if (found?.isDirectory()) {
    const files = (await walk(path)).files.filter(isFinished);
    if (files.length > 0) return files;
    throw new PermanentError(`the folder ${path} has no files to read (hidden files and .part files are left out)`);
  }
  if (found) {
    throw new PermanentError(
      `${path} is a pipe, socket or device, which has no size and cannot be read again after a restart: ` +
        `use a source with "type: exec" and "command: ${JSON.stringify(["cat", path])}"`,
    );
  }
  if (!hasWildcards(text)) throw new PermanentError(`no such file or folder: ${path}. Check "path"`);
  return expand(text, base);
}

async function expand(pattern: string, base: string): Promise<string[]> {
  const { root } = parse(pattern);
  const parts = pattern.slice(root.length).split(sep === "/" ? "/" : /[/\\]/);
  // A final slash or `**` asks for all that the matching folders hold.
  if (parts.at(-1) === "") parts.splice(-1, 1, "**");
  if (parts.at(-1) === "**") parts.push("*");
  let matches = [root ? resolve(base, root) : base];
  for (const part of parts) {
    const deeper: string[][] = [];
    for (const folder of matches) deeper.push(await matchesIn(folder, part));
    matches = [...new Set(deeper.flat())];
  }
  const files: string[] = [];
  let folders = 0;
  for (const path of pattern.endsWith(".part") ? matches : matches.filter(isFinished)) {
    const found = await statIfPresent(path);
    if (found?.isFile()) files.push(path);
    else if (found?.isDirectory()) folders++;
  }
  if (files.length > 0) return files;
  const hint = folders > 0 ? 'It matches only folders: end it with "/" to read their files' : 'Check "path"';
  throw new PermanentError(`no file matches ${resolve(base, pattern)}. ${hint}`);
}

async function matchesIn(folder: string, part: string): Promise<string[]> {
  const literal = join(folder, part);
  if (!hasWildcards(part) || (await statIfPresent(literal))) return [literal];
  if (part === "**") return (await statIfPresent(folder))?.isDirectory() ? (await walk(folder)).folders : [];
  const matches = namePattern(part);
  return (await entriesOf(folder)).filter(({ name }) => matches(name)).map(({ name }) => join(folder, name));
}

interface Tree {
  files: string[];
  folders: string[];
}

/** All below a folder that is not hidden. Links are followed, except back to a folder above. */
async function walk(folder: string, above: string[] = [], tree: Tree = { files: [], folders: [] }): Promise<Tree> {
  const real = await realpath(folder);
  if (above.includes(real)) return tree;
  tree.folders.push(folder);
  for (const entry of await entriesOf(folder)) {
    if (entry.name.startsWith(".")) continue;
    const path = join(folder, entry.name);
    const kind = entry.isFile() || entry.isDirectory() ? entry : await statIfPresent(path);
    if (kind?.isFile()) tree.files.push(path);
    else if (kind?.isDirectory()) await walk(path, [...above, real], tree);
  }
  return tree;
}

function isFinished(path: string): boolean {
  return !path.endsWith(".part");
}

function statIfPresent(path: string): Promise<Stats | undefined> {
  return stat(path).catch((error) => rethrowUnlessAbsent(error, path));
}

async function entriesOf(folder: string): Promise<Dirent[]> {
  return (await readdir(folder, { withFileTypes: true }).catch((error) => rethrowUnlessAbsent(error, folder))) ?? [];
}

function rethrowUnlessAbsent(error: unknown, path: string): undefined {
  if (["ENOENT", "ENOTDIR", "ENAMETOOLONG"].includes(codeOf(error) ?? "")) return undefined;
  throw unreadable(error, path);
}

/** A disk or a share may recover, so only a refusal is final. */
export function unreadable(error: unknown, path: string): Error {
  if (error instanceof PermanentError) return error;
  const Failure = ["EACCES", "EPERM", "ELOOP"].includes(codeOf(error) ?? "") ? PermanentError : Error;
  return new Failure(`cannot read ${path}: ${messageOf(error)}`, { cause: error });
}
