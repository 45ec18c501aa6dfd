import type { ReadRecipe } from "../recipe/read-recipe.js";
import type { SinkSettings, SourceSettings } from "../recipe/settings.js";
import type { Plan, SinkPlan, SourcePlan } from "./plan.js";
import { resourceName, resourcesOf } from "./resources.js";

/** The plan of a recipe that has passed every check. */
export function buildPlan({ path, sources, sinks }: ReadRecipe): Plan {
  const sinksOf = new Map([...sources.keys()].map((name): [string, SinkPlan[]] => [name, []]));
  for (const { name, settings } of byName(sinks.values())) {
    sinksOf.get(settings.from)?.push({ name, settings, resources: resourcesOf(settings).map(resourceName) });
  }
  return {
    recipe: path,
    sources: byName(sources.values()).map(({ name, settings }) => sourcePlan(name, settings, sinksOf.get(name) ?? [])),
  };
}

function sourcePlan(name: string, settings: SourceSettings, sinks: SinkPlan[]): SourcePlan {
  return {
    name,
    // No `process` value can hold a colon.
    process: settings.process ?? `source:${name}`,
    settings,
    resources: resourcesOf(settings).map(resourceName),
    needs: {
      keyframes: sinks.some((sink) => usesKeyframes(sink.settings)),
      addresses: sinks.some((sink) => sink.settings.type === "file" && sink.settings.format === "pcap"),
    },
    sinks,
  };
}

/** Any client of a serve sink may ask to start at one. */
function usesKeyframes(sink: SinkSettings): boolean {
  return sink.type === "serve" || (sink.type === "file" && sink.rotate.at === "keyframe");
}

function byName<Item extends { name: string }>(items: Iterable<Item>): Item[] {
  return [...items].sort((a, b) => (a.name < b.name ? -1 : 1));
}
