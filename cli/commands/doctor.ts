import type { Command } from "commander";
import { type Diagnosis, examine } from "../../src/doctor/doctor.js";
import type { Finding } from "../../src/doctor/finding.js";
import { humanCount } from "../../src/formats/human.js";
import type { RunStatus } from "../../src/observe/status.js";
import { loadPlan } from "../../src/plan/load-plan.js";
import { askSupervisor } from "../../src/supervisor/control-client.js";
import { finishesWithin, systemClock } from "../../src/system/clock.js";
import { printable } from "../../src/system/printable.js";
import { addRecipeOptions, planOptions, type RecipeFlags } from "../recipe-options.js";

const RUN_ANSWER_LIMIT_MS = 10_000;
const MOST_NAMES = 3;
const INDENT = " ".repeat(24);

export function register(program: Command): void {
  addRecipeOptions(program.command("doctor"))
    .description("check this host against a recipe, changing nothing")
    .argument("<recipe>")
    .option("--json", "print the findings as JSON")
    .action(async (path: string, flags: RecipeFlags & { json?: boolean }) => {
      const { plan } = await loadPlan(path, planOptions(flags));
      const diagnosis = await examine(plan, await ownRun(path, flags), systemClock);
      const text = flags.json ? JSON.stringify(diagnosis, null, 2) : diagnosisText(diagnosis);
      // A question that was given up on must not keep the command alive.
      process.stdout.write(`${text}\n`, () => process.exit(diagnosis.ok ? 0 : 1));
    });
}

/** With no run to answer, a busy port is somebody else's. */
async function ownRun(path: string, { shard }: RecipeFlags): Promise<RunStatus | undefined> {
  const asking = askSupervisor(path, { command: "status" }, shard).catch(() => undefined);
  return (await finishesWithin(systemClock, RUN_ANSWER_LIMIT_MS, asking)) ? ((await asking) as RunStatus) : undefined;
}

function diagnosisText({ findings, ok }: Diagnosis): string {
  const count = (wanted: Finding["result"]) => findings.filter(({ result }) => result === wanted).length;
  const order: Finding["result"][] = ["ok", "unknown", "warn", "fail"];
  // The worst come last, where they stay on the screen.
  const sorted = findings.toSorted((a, b) => order.indexOf(a.result) - order.indexOf(b.result));
  const tally = [humanCount(count("fail"), "failure"), humanCount(count("warn"), "warning")];
  if (count("unknown") > 0) tally.push(`${count("unknown")} unknown`);
  const verdict = ok ? "Nothing found that stops this recipe" : "This host cannot run the recipe as it is";
  return [...sorted.flatMap(findingLines).map(printable), "", `${verdict}: ${tally.join(", ")}.`].join("\n");
}

function findingLines({ result, check, names, message, remedy }: Finding): string[] {
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  const who = names.length > 0 ? `${names.slice(0, MOST_NAMES).join(", ")}${more}: ` : "";
  const label = (result === "ok" ? result : result.toUpperCase()).padEnd(9) + check.replace("_", " ");
  return [label.padEnd(INDENT.length) + who + message, ...(remedy ? [`${INDENT}remedy: ${remedy}`] : [])];
}
