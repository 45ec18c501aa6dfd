import type { Plan, SourcePlan } from "./plan.js";

/** The sources of each capture process. */
export function processesOf({ sources }: Plan): Map<string, SourcePlan[]> {
  const processes = new Map<string, SourcePlan[]>(sources.map(({ process }) => [process, []]));
  for (const source of sources) processes.get(source.process)?.push(source);
  return processes;
}
