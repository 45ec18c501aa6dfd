import { dirname, sep } from "node:path";
import type { Plan } from "../../plan/plan.js";
import { type Appetite, fileSinksOf } from "../disk-outlook.js";
import type { RunStatus } from "../status.js";

/** What the survey is told about a file sink. */
export interface SurveyedSink extends Appetite {
  name: string;
  dir: string;
  /** Where it writes now, which is another disk once it has spilled. */
  currentDir: string;
  bytesPerSecond: number;
}

export function surveyedSinks({ sources, sinks }: RunStatus, plan: Plan | undefined): SurveyedSink[] {
  const measured = new Map(sources.map(({ name, rate }) => [name, rate.bytes]));
  const planned = new Map((plan ? fileSinksOf(plan, measured) : []).map((sink) => [sink.name, sink]));
  return sinks.flatMap(({ name, dir, file, rate }) => {
    if (dir === undefined) return [];
    const { retainedBytes = null, reserveBytes = 0, evicts = false } = planned.get(name) ?? {};
    const currentDir = file === undefined || file.startsWith(dir + sep) ? dir : dirname(file);
    return { name, dir, currentDir, bytesPerSecond: rate.bytes, retainedBytes, reserveBytes, evicts };
  });
}
