import type { ChildProcess } from "node:child_process";
import { subscribe, unsubscribe } from "node:diagnostics_channel";

/**
 * Runs a call of execa. When there are no descriptors left, execa 9 trips over the child's missing streams before it
 * listens for its "error", which would then end this whole process.
 */
export function guardingSpawn<Result>(spawn: () => Result): Result {
  let child: ChildProcess | undefined;
  const listen = (message: unknown) => {
    child = (message as { process: ChildProcess }).process.on("error", () => {});
  };
  subscribe("child_process", listen);
  try {
    return spawn();
  } catch (error) {
    if (!child || child.stdio) throw error;
    throw Object.assign(new Error("too many open files", { cause: error }), { code: "EMFILE" });
  } finally {
    unsubscribe("child_process", listen);
  }
}
