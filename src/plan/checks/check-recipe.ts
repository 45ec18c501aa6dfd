import { quoted } from "../../formats/format-error.js";
import { ifSound } from "../../recipe/component.js";
import { LIMITS } from "../../recipe/limits.js";
import type { ReadRecipe } from "../../recipe/read-recipe.js";
import { closest, listed } from "../../recipe/suggest.js";
import { checkConflicts } from "./conflicts.js";
import { checkFeedback } from "./feedback.js";
import { warnLiteralText } from "./literal-text.js";
import type { Sink, SinkRule, Source, SourceRule } from "./rule.js";
import { SINK_RULES } from "./sink-rules.js";
import { ANY_SOURCE_RULES, SOURCE_RULES } from "./source-rules.js";
import { SINK_WARNINGS, warnManyProcesses, warnOpenListener } from "./warnings.js";

/** Adds to the recipe's problems what the schema cannot see: keys that do not go together, and conflicts. */
export function checkRecipe(recipe: ReadRecipe): void {
  const sources = [...recipe.sources.values()];
  const links = linkSinks(recipe);
  for (const source of sources) {
    const rules = ifSound(() => [...ANY_SOURCE_RULES, ...(SOURCE_RULES[source.settings.type] as SourceRule[])]);
    for (const rule of rules ?? []) ifSound(() => rule(source));
  }
  for (const [sink, source] of links) {
    const rules = ifSound(() => [checkFeedback, ...(SINK_RULES[sink.settings.type] as SinkRule[])]);
    for (const rule of rules ?? []) ifSound(() => rule(sink, source));
  }
  checkFanOut(links);
  checkConflicts([...sources, ...recipe.sinks.values()]);

  if (recipe.problems.failed) return;
  for (const source of sources) ifSound(() => warnOpenListener(source));
  for (const [sink, source] of links) for (const rule of SINK_WARNINGS) ifSound(() => rule(sink, source));
  for (const component of [...sources, ...links.keys()]) ifSound(() => warnLiteralText(component));
  warnManyProcesses(sources);
}

/** Each sink that has a source, with it. Reports the sinks and sources that are left over. */
function linkSinks({ sources, sinks, complete }: ReadRecipe): Map<Sink, Source> {
  const links = new Map<Sink, Source>();
  const reported = new Set<number>();
  for (const sink of sinks.values()) {
    const from = ifSound(() => sink.settings.from);
    const source = from === undefined ? undefined : sources.get(from);
    if (source) links.set(sink, source);
    // The search for a likely name is slow, and a line that `each` repeats needs it once.
    else if (from !== undefined && complete && !reported.has(sink.spanOf("from").start)) {
      reported.add(sink.spanOf("from").start);
      const hint = sinks.has(from)
        ? "name a source; a sink cannot feed another"
        : sourceHint(from, [...sources.keys()]);
      sink.error("unknown-source", "from", `there is no source named ${quoted(from)}`, hint);
    }
  }
  // A sink with a wrong `from` was probably meant for a source that now has none.
  if (!complete || links.size < sinks.size) return links;
  const fed = new Set(links.values());
  for (const source of sources.values()) {
    if (fed.has(source)) continue;
    source.error(
      "no-sink",
      "",
      `${source.label} has no sink`,
      `add one under sinks with from: ${source.name}, or remove the source`,
    );
  }
  return links;
}

function checkFanOut(links: Map<Sink, Source>): void {
  const counts = new Map<Source, number>();
  for (const [sink, source] of links) {
    counts.set(source, (counts.get(source) ?? 0) + 1);
    if (counts.get(source) !== LIMITS.sinksOfSource + 1) continue;
    const message = `${source.label} feeds more than ${LIMITS.sinksOfSource} sinks`;
    sink.error("limit", "from", message, "one serve sink takes any number of clients");
  }
}

function sourceHint(name: string, names: string[]): string {
  const meant = closest(name, names);
  if (meant) return `did you mean ${meant}?`;
  return `write ${listed(names.length > 8 ? [...names.slice(0, 8), "another source"] : names)}`;
}
