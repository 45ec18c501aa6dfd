import { access, constants } from "node:fs/promises";
import { humanCount } from "../formats/human.js";
import type { Plan } from "../plan/plan.js";
import type { FileSourceSettings, RecordingSourceSettings } from "../recipe/settings.js";
import { NoRecordingError, openRecording } from "../recording/recording.js";
import { listFiles } from "../sources/file/list-files.js";
import type { Clock } from "../system/clock.js";
import { codeOf, messageOf } from "../system/errors.js";
import { type Finding, fail, type Outcome, ok, warn } from "./finding.js";
import { GIVE_ACCESS, orUnknown } from "./paths.js";

/** Looks for the files that sources play and the templates of headers. */
export function checkInputs({ sources }: Plan, clock: Clock): Promise<Finding[]> {
  const finding = async (name: string, path: string, check: Promise<Outcome>): Promise<Finding> => ({
    check: "input",
    names: [name],
    ...(await orUnknown(path, clock, check)),
  });
  const checks = sources
    .flatMap((source) => [source, ...source.sinks])
    .flatMap(({ name, settings }) => {
      if (settings.type === "recording") return finding(name, settings.dir, checkRecording(settings));
      if (settings.type !== "file") return [];
      if ("path" in settings) return finding(name, settings.path.join(", "), checkFiles(settings));
      return typeof settings.header === "string"
        ? finding(name, settings.header, checkReadable([settings.header]))
        : [];
    });
  return Promise.all(checks);
}

function checkFiles({ path, base }: FileSourceSettings): Promise<Outcome> {
  return listFiles(path, base).then(
    (files) => checkReadable(files.map((file) => file.path)),
    (error: unknown) => fail(messageOf(error), `correct path; a relative one starts at ${base}`),
  );
}

async function checkReadable(paths: string[]): Promise<Outcome> {
  for (const path of paths) {
    try {
      await access(path, constants.R_OK);
    } catch (error) {
      if (codeOf(error) === "ENOENT") return fail(`there is no file ${path}`, "correct its path");
      return fail(`this user cannot read ${path}`, GIVE_ACCESS);
    }
  }
  return ok(`${paths.length === 1 ? paths[0] : humanCount(paths.length, "file")} can be read`);
}

async function checkRecording({ dir, follow }: RecordingSourceSettings): Promise<Outcome> {
  try {
    return ok(`${dir} is a recording of ${humanCount((await openRecording(dir)).segments.length, "segment")}`);
  } catch (error) {
    if (!(error instanceof NoRecordingError))
      return fail(messageOf(error), "check its permissions, and run takeup verify");
    return follow
      ? warn(error.message, "start what records there")
      : fail(error.message, "name the dir of a file sink");
  }
}
