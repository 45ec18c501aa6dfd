import type { RunStatus } from "../observe/status.js";
import { weakerGuarantees } from "../plan/guarantees.js";
import type { Plan } from "../plan/plan.js";
import type { Clock } from "../system/clock.js";
import { checkDisks } from "./disks.js";
import { type Finding, ok, warn } from "./finding.js";
import { checkFolders } from "./folders.js";
import { checkInputs } from "./inputs.js";
import { checkInterfaces } from "./interfaces.js";
import { checkPorts } from "./ports.js";
import { checkPrograms } from "./programs.js";
import { checkSocketBuffers } from "./socket-buffers.js";

export interface Diagnosis {
  recipe: string;
  /** False if any finding is a failure. */
  ok: boolean;
  /** Whether this recipe was running here at the time. */
  running: boolean;
  findings: Finding[];
}

/** Checks this host against a plan, and changes nothing on it. `running` is the recipe's own run, if there is one. */
export async function examine(plan: Plan, running: RunStatus | undefined, clock: Clock): Promise<Diagnosis> {
  const groups = await Promise.all([
    checkPlatform(),
    checkDisks(plan, running, clock),
    checkFolders(plan, clock),
    checkPorts(plan, running),
    checkInterfaces(plan),
    checkSocketBuffers(plan),
    checkInputs(plan, clock),
    checkPrograms(plan, clock),
  ]);
  const findings = withoutRepeats(groups.flat());
  const failed = findings.some(({ result }) => result === "fail");
  return { recipe: plan.recipe, ok: !failed, running: running !== undefined, findings };
}

function checkPlatform(): Finding[] {
  const weaker = weakerGuarantees();
  const outcome =
    weaker.length === 0
      ? ok("every guarantee holds on this system")
      : warn(`on this system ${weaker.join("; ")}`, "run takeup on 64-bit Linux, without TAKEUP_PORTABLE");
  return [{ check: "platform", names: [], ...outcome }];
}

/** What holds for 200 sources is said once. */
function withoutRepeats(findings: Finding[]): Finding[] {
  const distinct = new Map<string, Finding>();
  for (const finding of findings) {
    const key = JSON.stringify({ ...finding, names: undefined });
    distinct.set(key, { ...finding, names: [...new Set([...(distinct.get(key)?.names ?? []), ...finding.names])] });
  }
  return [...distinct.values()];
}
