import { quoted } from "../formats/format-error.js";
import { humanCount } from "../formats/human.js";
import { LIMITS } from "./limits.js";
import type { Problems } from "./problems.js";
import type { MapNode, Node, ScalarNode } from "./tree.js";
import { type Pass, VARIABLE_NAME } from "./variables.js";

type Value = Pick<ScalarNode, "text" | "unknown">;

const RANGE = /^(\d{1,15}) *\.\. *(\d{1,15})$/;

/** The passes of one `each` block, from its `for`. Undefined if that has an error. */
export function passesOf(loop: Node, problems: Problems): Pass[] | undefined {
  const passes: Pass[] = [];
  for (const map of loop.kind === "list" ? loop.items : [loop]) {
    const more = map.kind === "map" ? passesInStep(map, problems) : undefined;
    if (!more) return undefined;
    checkPasses(passes.length + more.length, LIMITS.passes, loop, problems);
    passes.push(...more);
  }
  return passes;
}

function passesInStep(map: MapNode, problems: Problems): Pass[] | undefined {
  const columns = new Map<string, Value | Value[]>();
  let first: { name: string; length: number } | undefined;
  let unknown = false;
  for (const [name, { key, value }] of map.entries) {
    if (!VARIABLE_NAME.test(name)) {
      problems.error(
        "each",
        key,
        `${quoted(name)} cannot be a variable`,
        "use letters, digits and _, and start with a letter",
      );
      return undefined;
    }
    const column = value.kind === "scalar" ? (rangeOf(value, problems) ?? value) : listOf(value, problems);
    unknown ||= value.kind === "scalar" && value.unknown === true && value.text.includes("..");
    if (Array.isArray(column)) {
      first ??= { name, length: column.length };
      if (column.length !== first.length) {
        const message = `${name} has ${humanCount(column.length, "value")}, but ${first.name} has ${first.length}`;
        problems.error("each", value, message, "give them the same length; a range includes both its ends");
        return undefined;
      }
    }
    columns.set(name, column);
  }
  // With a range of unknown length, one pass stands for all.
  return Array.from({ length: unknown ? 1 : (first?.length ?? 1) }, (_, pass) => {
    const inPass = (column: Value | Value[]) => (Array.isArray(column) ? (column[pass] ?? { text: "" }) : column);
    return new Map([...columns].map(([name, column]) => [name, inPass(column)]));
  });
}

function listOf(list: Node, problems: Problems): Value[] {
  const values: Value[] = [];
  for (const item of list.kind === "list" ? list.items : []) {
    if (item.kind === "scalar") values.push(...(rangeOf(item, problems) ?? [item]));
    checkPasses(values.length, LIMITS.passes, list, problems);
  }
  return values;
}

/** `00..63` keeps the width of its first number. */
function rangeOf(node: ScalarNode, problems: Problems): Value[] | undefined {
  const [, from, to] = RANGE.exec(node.text) ?? [];
  if (from === undefined) return undefined;
  const length = Math.abs(Number(to) - Number(from)) + 1;
  const step = Number(to) < Number(from) ? -1 : 1;
  const width = from.startsWith("0") ? from.length : 0;
  checkPasses(length, LIMITS.passes, node, problems);
  return Array.from({ length }, (_, index) => ({ text: String(Number(from) + index * step).padStart(width, "0") }));
}

export function checkPasses(passes: number, limit: number, at: Node, problems: Problems): void {
  if (passes <= limit) return;
  const message = `each repeats blocks more than ${humanCount(limit, "time")}`;
  problems.fatal("limit", at, message, "check the range, or split the recipe");
}
