import type { Amount } from "../formats/stream-info.js";
import { type Problems, ValueError } from "./problems.js";
import { formFor, type MapShape, type Shape, type UnitShape } from "./shape.js";
import { childOf, type Node, type ScalarNode } from "./tree.js";
import { UNITS } from "./unit-table.js";

export interface ResolveContext {
  problems: Problems;
  /** The recipe's folder. */
  base: string;
  /** Called with the path of each value that is wrong or unknown, and therefore left out. */
  onUnsound(path: string[]): void;
}

/** A written value as settings: defaults filled in and units read. Wrong structure is skipped, not reported. */
export function resolveValue(written: Shape, node: Node, path: string[], context: ResolveContext): unknown {
  const shape = formFor(written, node);
  const inner = (child: Shape, value: Node, step: string) => resolveValue(child, value, [...path, step], context);
  if (shape.kind === "map" && node.kind === "map") return resolveMap(shape, node, written.default, path, context);
  if (shape.kind === "list" && node.kind === "list")
    return node.items.map((item, at) => inner(shape.item, item, `${at}`));
  if (shape.kind === "list" && shape.orOne) return [resolveValue(shape.item, node, path, context)];
  if (shape.kind === "free" && node.kind === "map") {
    const sorted = [...node.entries].sort(([a], [b]) => (a < b ? -1 : 1));
    return Object.fromEntries(sorted.map(([key, { value }]) => [key, inner(shape.item, value, key)]));
  }
  if (shape.kind === "choice" && node.kind === "scalar" && shape.values.includes(node.text)) return node.text;
  if (shape.kind === "unit" && node.kind === "scalar") return resolveScalar(shape, node, path, context);
  return context.onUnsound(path);
}

/** `defaults` is the default of the map as a whole, which wins over those of its keys. */
function resolveMap(
  shape: MapShape,
  node: Node | undefined,
  defaults: unknown,
  path: string[],
  context: ResolveContext,
) {
  const settings: Record<string, unknown> = {};
  for (const [key, child] of Object.entries(shape.keys)) {
    const written = childOf(node, key);
    const fallback = (defaults as Record<string, unknown> | undefined)?.[key] ?? child.default;
    if (!written && shape.required.includes(key)) context.onUnsound([...path, key]);
    const value = written
      ? resolveValue(child, written, [...path, key], context)
      : resolveDefault(child, fallback, context);
    if (value !== undefined) settings[key] = value;
  }
  return settings;
}

function resolveDefault(shape: Shape, fallback: unknown, context: ResolveContext): unknown {
  if (fallback === undefined) return undefined;
  if (shape.kind === "map") return resolveMap(shape, undefined, fallback, [], context);
  if (shape.kind === "unit") return UNITS[shape.unit](String(fallback), { base: context.base, bare: true });
  return shape.kind === "list" ? [] : shape.kind === "free" ? {} : fallback;
}

function resolveScalar(shape: UnitShape, node: ScalarNode, path: string[], context: ResolveContext): unknown {
  const read = (text: string) => UNITS[shape.unit](text, { base: context.base, bare: node.bare });
  try {
    if (node.text.includes("\0")) throw new ValueError("the value holds a zero byte", "remove it");
    const value = read(node.text);
    const size = shape.unit === "amount" ? (value as Amount).value : value;
    if (typeof size === "number") checkRange(size, shape, node.text, (limit) => Number(read(String(limit))));
    // A folder under an unset variable still compares with others; a name template could not be checked.
    return node.unknown && !["path", "text", "scalar"].includes(shape.unit) ? context.onUnsound(path) : value;
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    const hint = /^\$\w+$/.test(node.text) ? `a variable needs braces: \${${node.text.slice(1)}}` : error.hint;
    if (!node.unknown) context.problems.error("bad-value", node, `${path.join(".")}: ${error.reason}`, hint);
    return context.onUnsound(path);
  }
}

function checkRange(value: number, shape: UnitShape, text: string, read: (limit: number | string) => number): void {
  const { min, max, positive } = shape;
  const range = max === undefined ? `write ${min} or more` : `write a value from ${min ?? 0} to ${max}`;
  const unit = shape.unit === "size" && /^\d+$/.test(text) && typeof min === "string" ? "; a bare number is bytes" : "";
  if (min !== undefined && value < read(min)) throw new ValueError(`${text} is too small`, range + unit);
  if (max !== undefined && value > read(max)) throw new ValueError(`${text} is too large`, range);
  if (positive && value === 0) throw new ValueError(`${text} is nothing`, "write more than zero, or leave the key out");
}
