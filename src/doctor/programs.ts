import { access, constants, stat } from "node:fs/promises";
import { basename, delimiter, resolve } from "node:path";
import type { Plan } from "../plan/plan.js";
import type { Clock } from "../system/clock.js";
import { type Finding, fail, type Outcome, ok } from "./finding.js";
import { orUnknown } from "./paths.js";

interface UserCommand {
  command: string[];
  cwd: string;
  env?: Record<string, string>;
}

/** Looks for the programs of `exec` and `on_sealed`. None is run. */
export function checkPrograms({ sources }: Plan, clock: Clock): Promise<Finding[]> {
  const checks = sources
    .flatMap((source) => [source, ...source.sinks])
    .flatMap(({ name, settings }) => {
      const command = settings.type === "exec" ? settings : "on_sealed" in settings ? settings.on_sealed : undefined;
      if (!command) return [];
      const checked = orUnknown(command.cwd, clock, checkCommand(command));
      return checked.then((outcome): Finding => ({ check: "program", names: [name], ...outcome }));
    });
  return Promise.all(checks);
}

async function checkCommand({ command: [program = ""], cwd, env }: UserCommand): Promise<Outcome> {
  if (!(await stat(cwd).catch(() => undefined))?.isDirectory()) {
    return fail(`${program} is to run in ${cwd}, which is no folder`, "make it, or change cwd");
  }
  const searched = basename(program) === program;
  const folders = searched ? (env?.PATH ?? process.env.PATH ?? "").split(delimiter) : [""];
  const endings = ["", ...(process.platform === "win32" ? (process.env.PATHEXT ?? "").split(";") : [])];
  let forbidden: string | undefined;
  for (const path of folders.flatMap((folder) => endings.map((ending) => resolve(cwd, folder, program + ending)))) {
    if (!(await stat(path).catch(() => undefined))?.isFile()) continue;
    const runnable = await access(path, constants.X_OK).then(
      () => true,
      () => false,
    );
    if (runnable) return ok(searched ? `${program} is ${path}` : `${path} can be run`);
    forbidden ??= path;
  }
  if (forbidden) return fail(`${forbidden} may not be run`, "make it executable with chmod +x");
  if (!searched) return fail(`there is no program ${resolve(cwd, program)}`, "install it, or correct its path");
  return fail(`${program} is not on the PATH`, `install it, or write its full path (./${program} if it is in ${cwd})`);
}
