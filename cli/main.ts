#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { messageOf, UsageError } from "../src/system/errors.js";
import { packageFile } from "../src/system/package-file.js";

interface CommandModule {
  register(program: Command): void;
}

/** Only the one that is called is loaded, which keeps start-up short. */
const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  demo: () => import("./commands/demo.js"),
  init: () => import("./commands/init.js"),
  validate: () => import("./commands/validate.js"),
  plan: () => import("./commands/plan.js"),
  doctor: () => import("./commands/doctor.js"),
  run: () => import("./commands/run.js"),
  status: () => import("./commands/status.js"),
  top: () => import("./commands/top.js"),
  ctl: () => import("./commands/ctl.js"),
  ls: () => import("./commands/ls.js"),
  verify: () => import("./commands/verify.js"),
  cat: () => import("./commands/cat.js"),
  record: () => import("./commands/record.js"),
  replay: () => import("./commands/replay.js"),
  import: () => import("./commands/import.js"),
  export: () => import("./commands/export.js"),
};

/** Editors and scripts look for `file:line:column` at the start of a line. */
const LOCATED = /^.+:\d+:\d+: error: /;

const manifest = readFileSync(packageFile("package.json"), "utf8");
const { version, description } = JSON.parse(manifest) as { version: string; description: string };
const program = new Command("takeup").description(description).version(version).exitOverride();

const called = Object.entries(COMMANDS).find(([name]) => name === process.argv[2]);
try {
  for (const load of called ? [called[1]] : Object.values(COMMANDS)) (await load()).register(program);
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    const message = messageOf(error);
    process.stderr.write(`${LOCATED.test(message) ? "" : "takeup: "}${message}\n`);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
}
