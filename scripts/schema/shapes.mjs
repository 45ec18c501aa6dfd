const VARIABLE = "#/definitions/variable";

export const mapValues = (map, change) =>
  Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value, key)]));

/**
 * A part of the schema as a `Shape` (src/recipe/shape.ts), with its references followed and without the
 * alternatives that only let editors accept `${NAME}`. `definition` and `group` say where it came from.
 */
export function shapeOf(schema, part = schema) {
  const { $ref, description } = part;
  const own = {
    description,
    default: part.default,
    min: part.minimum ?? part["x-min"],
    max: part.maximum ?? part["x-max"],
    positive: part["x-positive"],
  };
  const shape = $ref ? referredShape(schema, $ref) : inlineShape(schema, part);
  return { ...shape, ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)) };
}

function referredShape(schema, reference) {
  const steps = reference.split("/").slice(1);
  const target = steps.reduce((parent, step) => parent[step], schema);
  return { ...shapeOf(schema, target), ...(steps.length === 2 ? { definition: steps[1] } : { group: steps[1] }) };
}

function inlineShape(schema, part) {
  const inner = (child) => shapeOf(schema, child);
  if (part["x-unit"]) return { kind: "unit", unit: part["x-unit"] };
  if (part.enum || part.const) return { kind: "choice", values: part.enum ?? [part.const] };
  if (part.discriminator) {
    return { kind: "typed", types: Object.fromEntries(part.oneOf.map(inner).map((s) => [s.keys.type.values[0], s])) };
  }
  if (part.anyOf) {
    const forms = part.anyOf.filter(({ $ref }) => $ref !== VARIABLE).map(inner);
    return forms.length === 1 ? forms[0] : { kind: "either", forms };
  }
  if (part.items)
    return { kind: "list", item: inner(part.items), orOne: part.type !== "array", filled: !!part.minItems };
  if (part.properties) {
    const keys = mapValues(part.properties, inner);
    return { kind: "map", keys, required: part.required ?? [], filled: !!part.minProperties };
  }
  return { kind: "free", item: inner(part.additionalProperties), filled: !!part.minProperties };
}
