import { ifSound } from "../../recipe/component.js";
import type { ReadRecipe } from "../../recipe/read-recipe.js";
import { closest, listed } from "../../recipe/suggest.js";

/** Adds to the recipe's problems what the schema cannot see. */
export function checkRecipe({ sources, sinks, complete }: ReadRecipe): void {
  const fed = new Set<string>();
  let allLinked = complete;
  for (const sink of sinks.values()) {
    const from = ifSound(() => sink.settings.from);
    if (from !== undefined && sources.has(from)) fed.add(from);
    else allLinked = false;
    if (from === undefined || sources.has(from) || !complete) continue;
    const meant = closest(from, sources.keys());
    const hint = meant ? `did you mean ${meant}?` : `write ${listed([...sources.keys()].slice(0, 10))}`;
    sink.error("unknown-source", "from", `there is no source named "${from}"`, hint);
  }
  for (const source of allLinked ? sources.values() : []) {
    if (!fed.has(source.name))
      source.error("no-sink", "", `${source.label} has no sink`, `add a sink with from: ${source.name}`);
  }
}
