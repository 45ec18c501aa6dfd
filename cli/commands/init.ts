import { writeFileSync } from "node:fs";
import { Argument, type Command } from "commander";
import { STARTERS, starterText } from "../../src/recipe/starter.js";
import { codeOf, messageOf, UsageError } from "../../src/system/errors.js";

export function register(program: Command): void {
  const kinds = Object.entries(STARTERS).map(([kind, summary]) => `  ${kind.padEnd(10)}${summary}`);
  program
    .command("init")
    .description("write a commented starter recipe")
    .addArgument(new Argument("[kind]").choices(Object.keys(STARTERS)).default("udp"))
    .option("-o, --output <file>", "where to write it, or - for standard output", "recipe.yaml")
    .addHelpText("after", `\nKinds:\n${kinds.join("\n")}`)
    .action((kind: keyof typeof STARTERS, { output }: { output: string }) => {
      if (output === "-") process.stdout.write(starterText(kind));
      else save(output, starterText(kind));
    });
}

function save(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: "wx" });
  } catch (error) {
    if (codeOf(error) === "EEXIST") throw new UsageError(`${path} already exists: choose another name with --output`);
    throw new Error(`cannot write ${path}: ${messageOf(error)}`, { cause: error });
  }
  process.stderr.write(`Wrote ${path}. Edit it, then:\n  takeup validate ${path}\n  takeup run ${path}\n`);
}
