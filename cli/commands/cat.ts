import { fstatSync } from "node:fs";
import type { Command } from "commander";
import { humanCount } from "../../src/formats/human.js";
import { readSource, type StoredSourcePlan } from "../../src/sources/read-source.js";
import { gapText } from "../gap-text.js";
import { OneLiner, warn } from "../one-liner.js";
import { writeOutput } from "../output.js";
import { startProgress } from "../progress.js";
import { addInputOptions, findFileTimes, type InputOptions, PATH_HELP, setInput } from "../stored-input.js";

export function register(program: Command): void {
  const command = program
    .command("cat")
    .description("write the payload of a recording, or of files, to standard output")
    .argument("<path>", PATH_HELP);
  addInputOptions(command).action(cat);
}

async function cat(path: string, options: InputOptions): Promise<void> {
  const recipe = new OneLiner("cat");
  const type = setInput(recipe, path, options);
  recipe.sink("type", "stdout");
  const planSource = () => recipe.plan().plan.sources[0] as StoredSourcePlan;
  const { offset, length } = planSource().settings;
  // Only for a duration, since with a framing a range in bytes would move to whole packets.
  if (type === "file" && (offset?.unit === "ms" || length?.unit === "ms")) await findFileTimes(recipe, path, options);

  // A bar would garble the data on a terminal, and whatever a program down a pipe prints there.
  const progress = fstatSync(process.stdout.fd).isFile() ? startProgress("cat") : undefined;
  const tell = (message: string) => {
    progress?.clear();
    warn(message, "text");
  };
  let totalBytes: number | undefined;
  const items = readSource(planSource(), {
    report: (level, event, fields) => level !== "debug" && tell(fields?.message ?? event),
    expect: (bytes) => {
      totalBytes = bytes;
    },
  });
  try {
    for await (const item of items) {
      if (item.kind === "gap") tell(`gap after ${humanCount(item.start.bytes, "byte")}: ${gapText(item.gap)}`);
      else if (!(await writeOutput(item.data))) return;
      if (totalBytes !== undefined) progress?.update(item.end.bytes, totalBytes);
    }
  } finally {
    progress?.stop();
  }
}
