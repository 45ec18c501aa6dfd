// Capture processes load this, so it imports nothing heavy.
import { isDeepStrictEqual } from "node:util";
import { liveFields } from "./live-fields.js";
import type { Action, Plan, SinkPlan, SourcePlan } from "./plan.js";

/**
 * The least change from one plan to another. Removals come first, sinks before their source, so that ports and
 * folders are free for what follows; then each source comes before its sinks. Start-up is the diff from no sources.
 */
export function diffPlans(before: Pick<Plan, "sources">, after: Pick<Plan, "sources">): Action[] {
  return removalsFirst(pairs(before.sources, after.sources).flatMap(([old, wanted]) => diffSource(old, wanted)));
}

/** The same for one source and its sinks. A source that changes and moves has an action for each. */
export function diffSource(before: SourcePlan | undefined, after: SourcePlan | undefined): Action[] {
  const own = diffComponent("source", before, after);
  if (before && after && before.process !== after.process) {
    own.push({ action: "move", kind: "source", name: after.name, fields: ["process"] });
  }
  const sinks = pairs(before?.sinks ?? [], after?.sinks ?? []).flatMap(([a, b]) => diffComponent("sink", a, b));
  return removalsFirst(after ? [...own, ...sinks] : [...sinks, ...own]);
}

function diffComponent(kind: Action["kind"], before?: SourcePlan | SinkPlan, after?: SourcePlan | SinkPlan): Action[] {
  if (!after) return before ? [{ action: "remove", kind, name: before.name, fields: [] }] : [];
  if (!before) return [{ action: "add", kind, name: after.name, fields: [] }];
  const [old, wanted] = [new Map(Object.entries(before.settings)), new Map(Object.entries(after.settings))];
  const fields = [...new Set([...old.keys(), ...wanted.keys()])]
    .filter((key) => key !== "process" && !isDeepStrictEqual(old.get(key), wanted.get(key)))
    .sort();
  if (fields.length === 0) return [];
  const live = fields.every((key) => liveFields(after.settings).includes(key));
  return [{ action: live ? "update" : "replace", kind, name: after.name, fields }];
}

function pairs<Item extends { name: string }>(before: Item[], after: Item[]): [Item | undefined, Item | undefined][] {
  const byName = (items: Item[]) => new Map(items.map((item) => [item.name, item]));
  const [old, wanted] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...wanted.keys()])].sort().map((name) => [old.get(name), wanted.get(name)]);
}

function removalsFirst(actions: Action[]): Action[] {
  return actions.toSorted((a, b) => Number(b.action === "remove") - Number(a.action === "remove"));
}
