import { type Command, Option } from "commander";
import { diffPlans } from "../../src/plan/diff.js";
import { forecastPlan } from "../../src/plan/forecast.js";
import { mermaidOf } from "../../src/plan/graph.js";
import { weakerGuarantees } from "../../src/plan/guarantees.js";
import { formatProblem, loadPlan, planFromText, readRecipeText } from "../../src/plan/load-plan.js";
import { processesOf } from "../../src/plan/processes.js";
import { diffText, planText } from "../plan-text.js";
import { addRecipeOptions, planOptions, type RecipeFlags } from "../recipe-options.js";

interface Flags extends RecipeFlags {
  json?: boolean;
  diff?: string;
  graph?: boolean;
}

export function register(program: Command): void {
  const command = program
    .command("plan")
    .description("show a recipe's processes, resolved settings and forecast")
    .argument("<recipe>")
    .option("--json", "print JSON")
    .option("--diff <old>", "show what a reload from the old recipe to this one would do")
    .addOption(new Option("--graph", "print a Mermaid flowchart").conflicts(["json", "diff"]));
  addRecipeOptions(command).action(async (path: string, flags: Flags) => {
    process.stdout.write(`${await describePlan(path, flags)}\n`);
  });
}

async function describePlan(path: string, flags: Flags): Promise<string> {
  const { plan, warnings } = await loadPlan(path, planOptions(flags));
  if (!flags.json) for (const warning of warnings) process.stderr.write(`${formatProblem(warning)}\n\n`);
  if (flags.graph) return mermaidOf(plan);
  if (flags.diff !== undefined) {
    // A reload replaces the file in place, so the old recipe's paths start at the new one's folder too.
    const options = { ...planOptions(flags), location: path };
    const old = planFromText(await readRecipeText(flags.diff), flags.diff, options).plan;
    const actions = diffPlans(old, plan);
    return flags.json ? JSON.stringify({ actions }, null, 2) : diffText(actions, old, plan);
  }
  if (!flags.json) return planText(plan, weakerGuarantees());
  const processes = [...processesOf(plan)].map(([name, sources]) => ({
    name,
    sources: sources.map((source) => source.name),
  }));
  return JSON.stringify(
    { ...plan, processes, forecast: forecastPlan(plan), weaker_guarantees: weakerGuarantees(), warnings },
    null,
    2,
  );
}
