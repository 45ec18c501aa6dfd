import type { Plan } from "../plan/plan.js";
import type { FileSinkSettings } from "../recipe/settings.js";
import { nearestFolder } from "../recording/space-ledger.js";
import { checkMount } from "../sinks/file/folder-checks.js";
import type { Clock } from "../system/clock.js";
import { systemDisk } from "../system/disk.js";
import { codeOf, PermanentError } from "../system/errors.js";
import { type Finding, fail, type Outcome, ok } from "./finding.js";
import { GIVE_ACCESS, orUnknown, writeObstacle } from "./paths.js";

/** Whether each file sink's share is mounted, and its folders can be written. */
export function checkFolders({ sources }: Plan, clock: Clock): Promise<Finding[]> {
  const checks = sources
    .flatMap(({ sinks }) => sinks)
    .flatMap(({ name, settings }) => {
      if (settings.type !== "file") return [];
      const finding = async (check: Finding["check"], dir: string, outcome: Promise<Outcome>): Promise<Finding> => ({
        check,
        names: [name],
        ...(await orUnknown(dir, clock, outcome)),
      });
      return [
        ...(settings.require_mount ? [finding("mount", settings.dir, checkShare(settings))] : []),
        ...[settings.dir, ...settings.space.spill_to].map((dir) => finding("permissions", dir, checkWritable(dir))),
      ];
    });
  return Promise.all(checks);
}

async function checkShare(settings: FileSinkSettings): Promise<Outcome> {
  try {
    await checkMount(systemDisk, settings);
    return ok("require_mount is met");
  } catch (error) {
    if (!(error instanceof PermanentError)) throw error;
    // A run's message ends in its remedy.
    const cut = error.message.lastIndexOf(": ");
    return fail(error.message.slice(0, cut), error.message.slice(cut + 2));
  }
}

async function checkWritable(dir: string): Promise<Outcome> {
  try {
    const { path } = await nearestFolder(systemDisk, dir);
    return (await writeObstacle(path)) ?? ok(`the folder can be ${path === dir ? "written" : "made"}`);
  } catch (error) {
    if (codeOf(error) === "EACCES") return fail(`this user may not enter a folder above ${dir}`, GIVE_ACCESS);
    throw error;
  }
}
