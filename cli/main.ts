#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { messageOf, UsageError } from "../src/system/errors.js";

/** Each is a file in commands/. Only the one that is called is loaded, which keeps start-up short. */
const COMMANDS = [
  "demo",
  "init",
  "validate",
  "plan",
  "doctor",
  "run",
  "status",
  "top",
  "ctl",
  "ls",
  "verify",
  "cat",
  "record",
  "replay",
  "import",
  "export",
];

/** Editors and scripts look for `file:line:column` at the start of a line. */
const LOCATED = /^.+:\d+:\d+: error: /;

interface CommandModule {
  register(program: Command): void;
}

const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
const { version, description } = JSON.parse(manifest) as { version: string; description: string };
const program = new Command("takeup").description(description).version(version).exitOverride();

const called = COMMANDS.filter((name) => name === process.argv[2]);
try {
  for (const name of called.length > 0 ? called : COMMANDS) {
    const { register }: CommandModule = await import(`./commands/${name}.js`);
    register(program);
  }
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
