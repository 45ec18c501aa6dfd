import { shapeOf } from "./shapes.mjs";
import { typesCode } from "./types.mjs";
import { validatorCode } from "./validators.mjs";

const NOTICE = "// Generated from schemas/recipe.schema.json by scripts/generate.mjs.\n";
const DOCUMENTATION = new Set(["description", "definition", "group"]);

/** The text of each file in src/recipe/generated/. */
export function generatedFiles(schema) {
  const recipe = shapeOf(schema);
  const source = recipe.keys.sources.item;
  const sink = recipe.keys.sinks.item;
  // Sources and sinks are checked one by one, after `each` has repeated them.
  const text = JSON.stringify({ recipe, source, sink }, function slim(key, value) {
    if (key === "item" && value.kind === "typed") return { kind: "any" };
    return DOCUMENTATION.has(key) && typeof value === "string" ? undefined : value;
  });
  return {
    "shapes.ts": `${NOTICE}import type { Shapes } from "../shape.js";\n
export const SHAPES: Shapes = JSON.parse(${JSON.stringify(text)});\n`,
    "types.ts": NOTICE + typesCode([source, sink]),
    "validators.ts": `${NOTICE}// @ts-nocheck\n${validatorCode(JSON.parse(text))}\n`,
  };
}
