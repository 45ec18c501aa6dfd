import { stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { type Clock, sleep } from "../system/clock.js";
import { codeOf, messageOf } from "../system/errors.js";
import type { Report } from "../system/report.js";

/** An editor's save is several events. This much quiet ends it. */
const QUIET_MS = 60;
const POLL_MS = { watching: 1000, alone: 200 };
/**
 * chokidar lists the whole folder at each write to any file in it. When other files change in this many polls in a
 * row, as when the folder receives a recording, the poll takes over.
 */
const BUSY_POLLS = 5;

/**
 * Calls back whenever the recipe may have changed. The folder is watched, not the file, since a save often puts
 * another file in its place. A slow poll covers what no event tells of: a link's target, a network share.
 */
export function watchRecipe(path: string, onChange: () => void, clock: Clock, report: Report): () => Promise<void> {
  const stop = new AbortController();
  const folder = dirname(path);
  // Kubernetes updates a mounted ConfigMap by swapping the link `..data`.
  const matters = (name: string) => name === basename(path) || name === "..data";
  let cancel = () => {};
  let othersChanged = false;
  const changed = () => {
    cancel();
    if (!stop.signal.aborted) cancel = clock.after(QUIET_MS, onChange);
  };

  const watcher = import("chokidar").then(({ watch }) =>
    watch(folder, {
      depth: 0,
      ignoreInitial: true,
      followSymlinks: false,
      ignored: (entry) => entry !== folder && !matters(basename(entry)),
    })
      // The raw events, because chokidar's own leave out a second change within 50 ms of the first.
      .on("raw", (_event, entry) => {
        if (!entry || matters(basename(entry))) changed();
        else othersChanged = true;
      })
      .on("ready", changed)
      .on("error", (error) => {
        report("warn", "watch.failed", { message: `${messageOf(error)}; checking the recipe once a second instead` });
      }),
  );

  async function poll(): Promise<void> {
    let last: string | undefined;
    for (let busyPolls = 0; !stop.signal.aborted; othersChanged = false) {
      const now = await stat(path).then(({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`, codeOf);
      if (now !== last) changed();
      last = now;
      await sleep(clock, busyPolls < BUSY_POLLS ? POLL_MS.watching : POLL_MS.alone, stop.signal);
      if (busyPolls === BUSY_POLLS) continue;
      busyPolls = othersChanged ? busyPolls + 1 : 0;
      if (busyPolls === BUSY_POLLS) await (await watcher).close();
    }
  }
  void poll();

  return async () => {
    stop.abort();
    cancel();
    await (await watcher).close();
  };
}
