import { closeSync, mkdirSync, openSync, readdirSync, rmSync } from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf } from "./errors.js";
import { hasFastPath } from "./platform.js";

const kernel = hasFastPath() ? await import("./linux/flock.js") : undefined;

/**
 * Takes an exclusive lock that ends with the process. Returns the function that frees it, or undefined if it is
 * held. The folder of `path` must exist.
 */
export function tryLock(path: string): (() => void) | undefined {
  if (!kernel) return tryMarkerLock(path);
  const fd = openSync(path, "a");
  let locked: boolean | undefined;
  try {
    locked = kernel.tryFlock(fd, path);
  } finally {
    if (!locked) closeSync(fd);
  }
  if (locked === undefined) return tryMarkerLock(path);
  return locked ? once(() => closeSync(fd)) : undefined;
}

function once(action: () => void): () => void {
  let done = false;
  return () => {
    if (!done) action();
    done = true;
  };
}

const markersHeld = new Set<string>();

/**
 * Each contender leaves a marker named after its process and then looks for others, so two never both win.
 * The marker is an empty folder: a copy of a live recording carries it along, and is free once that process ends.
 */
function tryMarkerLock(path: string): (() => void) | undefined {
  const prefix = `${basename(path)}.${encodeURIComponent(hostname())}.`;
  const mine = join(dirname(path), `${prefix}${process.pid}`);
  if (markersHeld.has(mine)) return undefined;
  mkdirSync(mine, { recursive: true });
  markersHeld.add(mine);
  const unlock = once(() => {
    markersHeld.delete(mine);
    rmSync(mine, { recursive: true, force: true });
  });
  for (const name of readdirSync(dirname(path))) {
    const pid = name.startsWith(prefix) ? Number(name.slice(prefix.length)) : Number.NaN;
    if (!(pid > 0) || pid === process.pid) continue;
    if (isRunning(pid)) {
      unlock();
      return undefined;
    }
    rmSync(join(dirname(path), name), { recursive: true, force: true });
  }
  return unlock;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
