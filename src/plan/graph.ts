import { placeOf } from "./describe.js";
import type { Plan, SinkPlan, SourcePlan } from "./plan.js";
import { processesOf } from "./processes.js";

/** The plan as a Mermaid flowchart, with a box around each capture process. */
export function mermaidOf(plan: Plan): string {
  const lines = ["flowchart LR"];
  let nodes = 0;
  for (const [process, sources] of processesOf(plan)) {
    lines.push(`  subgraph n${nodes++}["${escaped(process)}"]`);
    for (const source of sources) {
      const id = `n${nodes++}`;
      lines.push(`    ${id}(["${labelOf(source)}"])`);
      for (const sink of source.sinks) lines.push(`    ${id} --> n${nodes++}["${labelOf(sink)}"]`);
    }
    lines.push("  end");
  }
  return lines.join("\n");
}

function labelOf({ name, settings }: SourcePlan | SinkPlan): string {
  return `${escaped(name)}<br/>${escaped(placeOf(settings))}`;
}

function escaped(text: string): string {
  return text.replace(/[^\p{L}\p{N} _.,:/-]/gu, (character) => `#${character.codePointAt(0)};`);
}
