// Turns Ajv's findings into located messages with a likely fix.
import type { ErrorObject } from "ajv";
import { quoted } from "../formats/format-error.js";
import { SHAPES } from "./generated/shapes.js";
import { recipe, sink, source } from "./generated/validators.js";
import { keyHint, typeHint } from "./key-hints.js";
import type { Problems } from "./problems.js";
import { formFor, own, type Shape, type Shapes, typeOf } from "./shape.js";
import { closest, didYouMean, listed } from "./suggest.js";
import { childOf, dataOf, type Node, type Span } from "./tree.js";

type Validator = ((data: unknown) => boolean) & { errors?: ErrorObject[] | null };

/** A value, with the key that it stands under. */
export interface Place {
  node: Node;
  key: Span;
  /** For messages: `sink "archive"`, `rotate.every`. */
  label: string;
}

/** Reports unknown and missing keys and values of the wrong form. Tells whether there were none. */
export function checkStructure(part: keyof Shapes, root: Place, problems: Problems): boolean {
  const validate: Validator = { recipe, source, sink }[part];
  if (validate(dataOf(root.node))) return true;
  for (const error of validate.errors ?? []) {
    const steps = error.instancePath
      .split("/")
      .slice(1)
      .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
    let [place, written]: [Place, Shape] = [root, SHAPES[part]];
    for (const [depth, step] of steps.entries()) {
      const parent: Node = place.node;
      const shape: Shape = formFor(written, parent);
      const node = childOf(parent, step) ?? parent;
      const key = (parent.kind === "map" && parent.entries.get(step)?.key) || node;
      place = { node, key, label: steps.slice(0, depth + 1).join(".") };
      written = (shape.kind === "map" ? own(shape.keys, step) : "item" in shape && shape.item) || shape;
    }
    explain(error, place, written, part, problems);
  }
  return false;
}

function explain(error: ErrorObject, place: Place, written: Shape, part: keyof Shapes, problems: Problems): void {
  const { node, key, label } = place;
  const shape = formFor(written, node);
  if (node.kind === "scalar" && node.unknown && error.keyword === "enum") return;
  if (error.keyword === "additionalProperties" && node.kind === "map") {
    const name = String(error.params.additionalProperty);
    const at = node.entries.get(name)?.key ?? key;
    const type = written.kind === "typed" ? `${typeOf(node)} ${part}` : undefined;
    const owner = type ? `${/^[ae]/.test(type) ? "an" : "a"} ${type}` : label;
    problems.error("unknown-key", at, `${owner} has no key ${quoted(name)}`, keyHint(name, written, node, part));
  } else if (error.keyword === "required" && node.kind === "map" && shape.kind === "map") {
    const name = String(error.params.missingProperty);
    const strangers = [...node.entries.keys()].filter((each) => !own(shape.keys, each));
    const mistyped = strangers.some((each) => keyHint(each, written, node, part) === `did you mean ${name}?`);
    if (mistyped || (written.kind === "either" && strangers.length > 0)) return;
    problems.error(
      "missing-key",
      key,
      `${label} needs the key ${name}`,
      `add ${name}: ${example(shape.keys[name], name)}`,
    );
  } else if (error.keyword === "discriminator" && node.kind === "map" && shape.kind === "typed") {
    const [type, types] = [childOf(node, "type"), Object.keys(shape.types)];
    if (type?.kind !== "scalar") {
      const typo = closest("type", node.entries.keys());
      problems.error(
        "missing-key",
        key,
        `${label} needs a type`,
        `${typo && !type ? `replace ${typo} by` : "add"} type: ${listed(types)}`,
      );
    } else if (!type.unknown) {
      problems.error("bad-value", type, `there is no ${part} of type ${quoted(type.text)}`, typeHint(type.text, types));
    }
  } else if (error.keyword === "enum" && node.kind === "scalar" && shape.kind === "choice") {
    const hint =
      written.kind === "either" && !closest(node.text, shape.values) ? `write ${example(written)}` : undefined;
    problems.error(
      "bad-value",
      node,
      `${label} cannot be ${quoted(node.text)}`,
      hint ?? didYouMean(node.text, shape.values),
    );
  } else if (node.kind === "empty" || error.keyword.startsWith("min")) {
    const nested = "keys" in shape || "types" in shape || shape.kind === "free";
    problems.error(
      "bad-value",
      key,
      `${label} is empty`,
      `${nested ? "indent its keys under it" : `write ${example(written, label)}`}, or remove it`,
    );
  } else if (error.keyword !== "if") {
    const found = { scalar: "a single value", list: "a list", map: "a map" }[node.kind];
    problems.error(
      "bad-value",
      node.kind === "scalar" ? node : key,
      `${label} cannot be ${found}`,
      formHint(written, place),
    );
  }
}

function formHint(shape: Shape, { node, label }: Place): string {
  if (label.endsWith("command") && node.kind === "scalar") {
    const words = /[|&;<>$*"'`]/.test(node.text) ? ["sh", "-c", node.text] : node.text.trim().split(/\s+/);
    return `write a list of arguments: [${words.map((word) => (/^[\w./=-]+$/.test(word) ? word : JSON.stringify(word))).join(", ")}]`;
  }
  if (shape.kind === "unit" && shape.unit === "scalar") return "write one number, switch or text; quotes make it text";
  if (shape.kind === "unit" && node.kind === "map")
    return "put the value in quotes if it starts with { or holds a colon";
  if (label === "from") return "a sink has one source; add a sink for each of the others";
  if (/(sources|sinks)$/.test(label)) return "write each as NAME: with its keys indented below, and no dash";
  return `write ${example(shape)}`;
}

const EXAMPLES: Record<string, string> = {
  from: "SOURCE",
  dir: "FOLDER",
  path: "FILE",
  command: "[PROGRAM, ARGUMENT, ...]",
  listen: "tcp://127.0.0.1:4953",
  connect: "tcp://HOST:PORT",
  port: "5004",
  address: "127.0.0.1",
};

/** How a value of this shape is written. */
function example(shape: Shape | undefined, key = ""): string {
  const known = own(EXAMPLES, key);
  if (known) return known;
  switch (shape?.kind) {
    case "unit":
      return ["text", "word", "scalar"].includes(shape.unit) ? "VALUE" : shape.unit.toUpperCase();
    case "choice":
      return shape.values.join(" | ");
    case "list":
      return `[${example(shape.item)}, ...]`;
    case "map":
      return `{ ${Object.entries(shape.keys)
        .slice(0, 3)
        .map(([name, child]) => `${name}: ${"keys" in child || "item" in child ? "..." : example(child)}`)
        .join(", ")} }`;
    case "either":
      return listed(shape.forms.map((form) => example(form)));
    case "typed":
      return `{ type: ${Object.keys(shape.types).join(" | ")}, ... }`;
    default:
      return "{ KEY: VALUE, ... }";
  }
}
