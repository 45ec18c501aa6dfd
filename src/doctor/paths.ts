// Questions to the file system that several checks ask.
import { access, constants, stat } from "node:fs/promises";
import { type Clock, finishesWithin } from "../system/clock.js";
import { codeOf, messageOf } from "../system/errors.js";
import { fail, type Outcome, unknown } from "./finding.js";

const ANSWER_LIMIT_MS = 10_000;

export const GIVE_ACCESS = "give access with chown or chmod, or run doctor as the user who will record";

/** Why nothing can be made in an existing path, if that is so. */
export async function writeObstacle(path: string): Promise<Outcome | undefined> {
  if (!(await stat(path)).isDirectory()) return fail(`${path} is not a folder`, "move it away, or name another place");
  try {
    await access(path, constants.W_OK | constants.X_OK);
    return undefined;
  } catch (error) {
    if (codeOf(error) === "EROFS") {
      return fail(`${path} is on a read-only file system`, "mount it for writing, or name another place");
    }
    return fail(`this user may not write to ${path}`, GIVE_ACCESS);
  }
}

/** Does a check on a path that may be on a dead share, where a question is never answered. */
export async function orUnknown<Result>(path: string, clock: Clock, check: Promise<Result>): Promise<Result | Outcome> {
  const remedy = "check that its file system is mounted and answers";
  try {
    if (await finishesWithin(clock, ANSWER_LIMIT_MS, check)) return await check;
    return unknown(`${path} gives no answer`, remedy);
  } catch (error) {
    return unknown(`${path} cannot be checked: ${messageOf(error)}`, remedy);
  }
}
