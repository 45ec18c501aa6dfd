const pascal = (name) => name.replace(/(?:^|_)(.)/g, (_, letter) => letter.toUpperCase());

/** An exported type for each definition of the schema that has a structure, as `resolveValue` returns it. */
export function typesCode(shapes) {
  const declared = new Map();
  function typeOf(shape) {
    if (shape.kind === "unit") return `ValueOf<"${shape.unit}">`;
    if (!shape.definition) return structureOf(shape);
    const name = pascal(shape.definition);
    if (!declared.has(name)) declared.set(name, structureOf(shape));
    return name;
  }
  function structureOf(shape) {
    if (shape.kind === "choice") return shape.values.map((value) => JSON.stringify(value)).join(" | ");
    if (shape.kind === "list") return `Array<${typeOf(shape.item)}>`;
    if (shape.kind === "free") return `Record<string, ${typeOf(shape.item)}>`;
    if (shape.kind !== "map") return (shape.forms ?? Object.values(shape.types)).map(typeOf).join(" | ");
    const fields = Object.entries(shape.keys).map(([key, child]) => {
      const always = shape.required.includes(key) || child.default !== undefined;
      const unit = { size: " In bytes.", duration: " In milliseconds.", rate: " In bytes a second." }[child.unit] ?? "";
      return `  /** ${child.description}${unit} */\n  ${key}${always ? "" : "?"}: ${typeOf(child)};\n`;
    });
    return `{\n${fields.join("")}}`;
  }
  for (const shape of shapes) typeOf(shape);
  const declarations = [...declared].map(([name, type]) => `export type ${name} = ${type};\n`);
  return ['import type { ValueOf } from "../unit-table.js";\n', ...declarations].join("\n");
}
