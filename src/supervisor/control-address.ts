import { createHash } from "node:crypto";
import { lstatSync, mkdirSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import type { Shard } from "../plan/shard.js";

/** Not TMPDIR or XDG_RUNTIME_DIR: a service and a login shell disagree about those. */
function runtimeDir(): string {
  const uid = process.getuid?.();
  return resolve(
    process.env.TAKEUP_RUNTIME_DIR || (uid === undefined ? join(tmpdir(), "takeup") : `/tmp/takeup-${uid}`),
  );
}

/** Anyone can make a folder in /tmp, and its owner could then pose as our run. */
export function checkRuntimeDir(): void {
  const dir = runtimeDir();
  const facts = lstatSync(dir, { throwIfNoEntry: false });
  const uid = process.getuid?.();
  if (!facts || process.env.TAKEUP_RUNTIME_DIR || uid === undefined) return;
  if (!facts.isDirectory() || facts.uid !== uid || (facts.mode & 0o077) !== 0) {
    throw new Error(`${dir} is not a private folder of this user; remove it, or set TAKEUP_RUNTIME_DIR`);
  }
}

export function makeRuntimeDir(): void {
  mkdirSync(runtimeDir(), { recursive: true, mode: 0o700 });
  checkRuntimeDir();
}

export interface ControlAddress {
  socket: string;
  lock: string;
}

function addressOf(path: string, shard: Shard | undefined): ControlAddress {
  const name = createHash("sha256")
    .update(JSON.stringify([path, shard?.index, shard?.count]))
    .digest("hex")
    .slice(0, 20);
  const socket = process.platform === "win32" ? `\\\\.\\pipe\\takeup-${name}` : join(runtimeDir(), `${name}.sock`);
  return { socket, lock: join(runtimeDir(), `${name}.lock`) };
}

/**
 * Where a recipe's run is found: by its folder's real path, so that any route to it agrees, and by the path as
 * given, which still works once a link on the way has been pointed elsewhere.
 */
export function controlAddresses(
  recipe: string,
  shard: Shard | undefined,
): { real: ControlAddress; named: ControlAddress } {
  const path = resolve(recipe);
  let folder = dirname(path);
  try {
    folder = realpathSync(folder);
  } catch {
    // The folder is gone, but its run may not be.
  }
  return { real: addressOf(join(folder, basename(path)), shard), named: addressOf(path, shard) };
}
