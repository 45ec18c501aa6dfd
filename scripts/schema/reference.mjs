import { shapeOf } from "./shapes.mjs";

const code = (text) => `\`${text}\``;
const anchor = (title) => `[${title}](#${title.toLowerCase().replaceAll(" ", "-")})`;
const titleOf = (definition) => definition.replaceAll("_", " ").replace(/^any /, "every ");

/** The text of docs/reference.md. */
export function referencePage(schema) {
  const recipe = shapeOf(schema);
  const units = new Set();
  const section = (title, description, rows) => [
    `### ${title}`,
    "",
    ...(description ? [description, ""] : []),
    ...table(["Key", "Value", "Default", "Meaning"], rows),
    "",
  ];

  function kindSections(kind) {
    const types = Object.values(recipe.keys[`${kind}s`].item.types);
    const everyType = `any_${kind}`;
    const isShared = (child) => child.group === everyType;
    const shared = Object.fromEntries(Object.entries(types[0].keys).filter(([, child]) => isShared(child)));
    return [
      `## ${kind === "source" ? "Sources" : "Sinks"}`,
      "",
      `The types are ${types.map((type) => anchor(titleOf(type.definition))).join(", ")}.`,
      "",
      ...section(titleOf(everyType), "", rowsOf({ ...types[0], keys: shared }, "", units)),
      ...types.flatMap((type) => {
        const keys = Object.entries(type.keys).filter(([key, child]) => key !== "type" && !isShared(child));
        const rows = rowsOf({ ...type, keys: Object.fromEntries(keys) }, "", units);
        const title = titleOf(type.definition);
        return rows.length > 0 ? section(title, type.description, rows) : [`### ${title}`, "", type.description, ""];
      }),
    ];
  }

  const top = Object.entries(recipe.keys).map(([key, { description }]) => [code(key), description]);
  const body = [...kindSections("source"), ...kindSections("sink")];
  return [
    "# Recipe reference",
    "",
    "Every key of a recipe. [Recipes](recipe.md) explains the language around them. This page is generated from",
    "`schemas/recipe.schema.json` by `node scripts/reference.mjs`. A key such as `rotate.every` is written",
    "`rotate: { every: 10m }`. The kinds of value are under [Values](#values).",
    "",
    "## Top level",
    "",
    ...table(["Key", "Meaning"], [...top, [code("x-..."), schema.patternProperties["^x-"].description]]),
    "",
    ...body,
    "## Values",
    "",
    ...table(
      ["Value", "How it is written"],
      [...units].sort().map((unit) => [titleOf(unit), schema.definitions[unit].description]),
    ),
    "",
  ].join("\n");
}

/** Aligned as the formatter would align it. */
function table(head, rows) {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => row[column].length)));
  const line = (row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(line);
}

/** A row for each key, then rows for the keys inside it. */
function rowsOf(map, prefix, units, isAlternative = false) {
  return Object.entries(map.keys).flatMap(([key, shape]) => {
    const fallback = map.default?.[key] ?? shape.default;
    const plain = fallback === undefined || typeof fallback === "object" ? "" : code(fallback);
    const given = map.required.includes(key) && !isAlternative ? "required" : plain;
    const row = [code(prefix + key), valueText(shape, units), given, shape.description];
    const inner = (shape.forms ?? [shape]).filter((form) => form.kind === "map");
    return [row, ...inner.flatMap((form) => rowsOf(form, `${prefix}${key}.`, units, form !== shape))];
  });
}

function valueText(shape, units) {
  switch (shape.kind) {
    case "unit": {
      units.add(shape.unit);
      const { min, max } = shape;
      const range = max === undefined ? (min ? `, ${min} or more` : "") : `, ${min ?? 0} to ${max}`;
      return titleOf(shape.unit) + range;
    }
    case "choice":
      return shape.values.map(code).join(", ");
    case "list":
      return shape.orOne ? `${valueText(shape.item, units)}, or a list` : `list of ${valueText(shape.item, units)}`;
    case "free":
      return `map of ${valueText(shape.item, units)}`;
    case "either":
      return [...new Set(shape.forms.map((form) => valueText(form, units)))].join(" or ");
    default:
      return "map";
  }
}
