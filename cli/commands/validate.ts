import { statSync } from "node:fs";
import { isAbsolute, relative } from "node:path";
import { type Command, Option } from "commander";
import { formatProblem, type Problem, validateRecipe } from "../../src/plan/load-plan.js";
import { messageOf, UsageError } from "../../src/system/errors.js";
import { addSetOption, type RecipeFlags } from "../recipe-options.js";
import { type Findings, REPORTS, summaryOf } from "../validate-reports.js";

interface Flags extends RecipeFlags {
  format: "text" | keyof typeof REPORTS;
  strict?: boolean;
  ignore?: string[];
}

const WARNINGS = [
  "unbounded-recording",
  "open-listener",
  "small-buffer",
  "literal-text",
  "many-processes",
  "unset-variable",
];

export function register(program: Command): void {
  const command = program
    .command("validate")
    .description("check recipes without touching disks or ports")
    .argument("<paths...>", "recipe files, folders of .yaml and .yml files, or globs")
    .addOption(
      new Option("--format <format>", "how to report").choices(["text", ...Object.keys(REPORTS)]).default("text"),
    )
    .option("--strict", "fail on warnings too")
    .option("--ignore <warning>", `leave out a kind of warning (repeatable): ${WARNINGS.join(", ")}`, addIgnored);
  addSetOption(command).action(validate);
}

function addIgnored(name: string, earlier: string[] = []): string[] {
  if (!WARNINGS.includes(name)) throw new UsageError(`--ignore takes one of ${WARNINGS.join(", ")}, not ${name}`);
  return [...earlier, name];
}

async function validate(paths: string[], { format, strict, ignore = [], set }: Flags): Promise<void> {
  const files = [...new Set((await Promise.all(paths.map(recipesAt))).flat())];
  const found: Problem[] = [];
  for (const file of files) found.push(...(await validateRecipe(file, set)));
  const problems = found.filter(({ severity, rule }) => severity === "error" || !ignore.includes(rule));
  const findings: Findings = {
    valid: !problems.some(({ severity }) => strict || severity === "error"),
    files,
    problems,
  };
  if (format === "text") {
    for (const problem of problems) process.stderr.write(`${formatProblem(problem)}\n\n`);
    process[findings.valid ? "stdout" : "stderr"].write(`${summaryOf(findings)}\n`);
  } else process.stdout.write(`${REPORTS[format](findings)}\n`);
  if (!findings.valid) process.exitCode = 2;
}

/** A path that is neither a folder nor a glob stands for itself, and is reported like any recipe if it is missing. */
async function recipesAt(path: string): Promise<string[]> {
  const kind = kindOf(path);
  if (kind === "other" || (kind === "missing" && !/[*?[{]/.test(path))) return [path];
  const { listFiles } = await import("../../src/sources/file/list-files.js");
  const listed = await listFiles([path], process.cwd()).catch((error) => {
    throw new UsageError(`found no recipes: ${messageOf(error).replace(/\. Check "path"$/, "")}`, { cause: error });
  });
  const names = listed.map((file) => (isAbsolute(path) ? file.path : relative(".", file.path)));
  const wanted = (name: string) => /\.ya?ml$/i.test(name) && !relative(path, name).includes("node_modules");
  const recipes = kind === "folder" || path.endsWith("*") ? names.filter(wanted) : names;
  if (recipes.length === 0) throw new UsageError(`found no recipes: ${path} has no .yaml or .yml file`);
  return recipes;
}

function kindOf(path: string): "folder" | "other" | "missing" {
  try {
    return statSync(path).isDirectory() ? "folder" : "other";
  } catch {
    return "missing";
  }
}
