import Ajv from "ajv";
import standaloneCode from "ajv/dist/standalone/index.js";
import { mapValues } from "./shapes.mjs";

/** The name of each structure that is a function of its own, by its JSON. */
const parts = new Map();

/** Code that exports a check of the structure for each of the named shapes. It needs nothing at run time. */
export function validatorCode(shapes) {
  const ajv = new Ajv({
    allErrors: true,
    allowUnionTypes: true,
    discriminator: true,
    inlineRefs: false,
    messages: false,
    strictRequired: false,
    code: { source: true, esm: true, lines: true },
  });
  for (const [name, shape] of Object.entries(shapes)) ajv.addSchema(structureOf(shape), name);
  for (const [structure, name] of parts) ajv.addSchema(JSON.parse(structure), name);
  return standaloneCode(
    ajv,
    mapValues(shapes, (_shape, name) => name),
  );
}

/** Equal structures share one function, and V8 compiles only the functions that a recipe reaches. */
function partOf(shape) {
  if (shape.kind === "unit" || shape.kind === "choice") return structureOf(shape);
  const structure = JSON.stringify(structureOf(shape));
  if (!parts.has(structure)) parts.set(structure, `part${parts.size}`);
  return { $ref: parts.get(structure) };
}

/** Every scalar reaches Ajv as text. Its unit reads it afterwards, with better messages than a pattern gives. */
function structureOf(shape) {
  const filled = (keyword) => (shape.filled ? { [keyword]: 1 } : {});
  switch (shape.kind) {
    case "unit":
      return { type: "string" };
    case "choice":
      return { enum: shape.values };
    case "list":
      return {
        type: shape.orOne ? ["array", "string"] : "array",
        items: structureOf(shape.item),
        ...filled("minItems"),
      };
    case "free":
      return { type: "object", additionalProperties: structureOf(shape.item), ...filled("minProperties") };
    case "map":
      return {
        type: "object",
        properties: mapValues(shape.keys, partOf),
        required: shape.required,
        additionalProperties: false,
        ...filled("minProperties"),
      };
    case "typed":
      return {
        type: "object",
        discriminator: { propertyName: "type" },
        oneOf: Object.values(shape.types).map(partOf),
      };
    case "either":
      return eitherStructure(shape.forms);
    default:
      return {};
  }
}

/** Picks one form, as `formFor` does, so that Ajv does not report what is wrong under every other form. */
function eitherStructure([form, ...others]) {
  if (others.length === 0) return structureOf(form);
  const keys = () => Object.keys(form.keys).map((key) => ({ required: [key] }));
  const test = {
    unit: () => ({ type: "string" }),
    choice: () => ({ type: "string" }),
    list: () => ({ type: "array" }),
    free: () => ({ type: "object" }),
    map: () => ({ type: "object", anyOf: keys() }),
  }[form.kind]();
  // biome-ignore lint/suspicious/noThenProperty: a JSON Schema keyword
  return { if: test, then: structureOf(form), else: eitherStructure(others) };
}
