import type { MapNode, Node } from "./tree.js";
import type { UnitName } from "./unit-table.js";

/** What the schema says of one value, in the form that scripts/generate.mjs gives it. */
export type Shape = { default?: unknown } & (
  | UnitShape
  | MapShape
  | TypedShape
  | { kind: "choice"; values: string[] }
  /** With `orOne`, a single value stands for a list of one. */
  | { kind: "list"; item: Shape; orOne: boolean }
  /** A map with keys of the user's choosing. */
  | { kind: "free"; item: Shape }
  | { kind: "either"; forms: Shape[] }
  | { kind: "any" }
);

export interface UnitShape {
  kind: "unit";
  unit: UnitName;
  /** Limits are written as a recipe would write them. */
  min?: number | string;
  max?: number | string;
  positive?: boolean;
}

export interface MapShape {
  kind: "map";
  keys: Record<string, Shape>;
  required: string[];
}

/** A map whose `type` decides its other keys. */
export interface TypedShape {
  kind: "typed";
  types: Record<string, MapShape>;
}

export interface Shapes {
  recipe: MapShape;
  source: TypedShape;
  sink: TypedShape;
}

/** Looks up a key that a user wrote, which may be `constructor`. */
export function own<Value>(table: Record<string, Value>, key: string): Value | undefined {
  return Object.hasOwn(table, key) ? table[key] : undefined;
}

/** Of a shape's alternatives, the one that the writer meant. */
export function formFor(shape: Shape, node: Node): Shape {
  if (shape.kind === "typed") return (node.kind === "map" && own(shape.types, typeOf(node))) || shape;
  if (shape.kind !== "either") return shape;
  return shape.forms.find((form) => fits(form, node)) ?? shape.forms.at(-1) ?? shape;
}

export function typeOf(node: MapNode): string {
  const type = node.entries.get("type")?.value;
  return type?.kind === "scalar" ? type.text : "";
}

function fits(form: Shape, node: Node): boolean {
  if (form.kind === "map") return node.kind === "map" && Object.keys(form.keys).some((key) => node.entries.has(key));
  if (form.kind === "free") return node.kind === "map";
  return node.kind === (form.kind === "list" ? "list" : "scalar");
}
