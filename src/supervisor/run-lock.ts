import { closeSync, fstatSync, openSync, rmSync, statSync } from "node:fs";
import type { RunStatus } from "../observe/status.js";
import type { Shard } from "../plan/shard.js";
import { type Clock, finishesWithin, sleep } from "../system/clock.js";
import { tryLock } from "../system/file-lock.js";
import { hasFastPath } from "../system/platform.js";
import type { Report } from "../system/report.js";
import { controlAddresses, makeRuntimeDir } from "./control-address.js";
import { askSupervisor } from "./control-client.js";

/** Longer than the capture processes of a killed run take to give a stalled sink up. */
const PATIENCE_MS = 40_000;

export interface RunLock {
  /** For capture processes to inherit, where the lock can be shared. */
  fd: number | undefined;
  release(): void;
}

/** Makes this the only run of a recipe. It fails if another is alive, and waits for what a killed one left. */
export async function lockRun(
  recipe: string,
  shard: Shard | undefined,
  clock: Clock,
  report: Report,
): Promise<RunLock> {
  makeRuntimeDir();
  const path = controlAddresses(recipe, shard).real.lock;
  const deadline = clock.monotonic() + PATIENCE_MS;
  for (let attempt = 0; clock.monotonic() < deadline; attempt++) {
    const lock = await tryRunLock(path);
    if (lock) return lock;
    let pid: number | undefined;
    const asked = askSupervisor(recipe, { command: "status" }, shard).then(
      (status) => {
        pid = (status as RunStatus).pid;
      },
      () => sleep(clock, 25),
    );
    if (!(await finishesWithin(clock, 3000, asked)) || pid) {
      throw new Error(
        `${recipe} is already running${pid ? ` (pid ${pid})` : ""}; stop it with: takeup ctl ${recipe} stop`,
      );
    }
    if (attempt === 0) report("info", "run.waiting", { message: "waiting for the captures of an earlier run to end" });
  }
  throw new Error(`capture processes of an earlier run of ${recipe} do not end; they hold ${path} open`);
}

async function tryRunLock(path: string): Promise<RunLock | undefined> {
  if (!hasFastPath()) {
    const release = tryLock(path);
    return release && { fd: undefined, release };
  }
  const { tryFlock } = await import("../system/linux/flock.js");
  const fd = openSync(path, "a", 0o600);
  // The file that we locked may have been removed meanwhile, by the run that held it.
  if (tryFlock(fd, path) === false || statSync(path, { throwIfNoEntry: false })?.ino !== fstatSync(fd).ino) {
    closeSync(fd);
    return undefined;
  }
  return {
    fd,
    release() {
      rmSync(path, { force: true });
      closeSync(fd);
    },
  };
}
