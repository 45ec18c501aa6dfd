import { isConversion, strftime } from "./strftime.js";
import type { Instant } from "./time.js";

export type NameField = "index" | "time" | "offset" | "source" | "sink" | "host";

export interface NameValues {
  index: number;
  time: Instant;
  zone: string;
  offset: number;
  source: string;
  sink: string;
  host: string;
}

export interface NameTemplate {
  /** The placeholders that it uses. */
  fields: Set<NameField>;
  /** A path from the sink's folder, with forward slashes. */
  render(values: NameValues): string;
}

type Part = (values: NameValues) => string;

const FIELDS: NameField[] = ["index", "time", "offset", "source", "sink", "host"];
const DEFAULT_TIME = "%Y%m%dT%H%M%S";
const EXAMPLE: NameValues = { index: 0, time: 0n, zone: "UTC", offset: 0, source: "a", sink: "a", host: "a" };

/** Reads a file sink's `name`. Throws an error with a hint if it is no good. `{{` and `}}` are literal braces. */
export function parseNameTemplate(text: string): NameTemplate {
  const fields = new Set<NameField>();
  const parts = (text.match(/\{\{|\}\}|\{[^{}]*\}|[{}]|[^{}]+/g) ?? []).map((token): Part => {
    if (token === "{{" || token === "}}") return () => token.slice(1);
    if (token === "{" || token === "}") {
      throw new Error(`the name has a "${token}" without its partner: write "${token}${token}" for a literal one`);
    }
    if (!token.startsWith("{")) return () => token;
    const [, name, argument] = /^\{([^:]*)(?::(.*))?\}$/s.exec(token) ?? [];
    const field = FIELDS.find((known) => known === name);
    if (!field) throw new Error(`${token} is no placeholder: use ${FIELDS.map((known) => `{${known}}`).join(", ")}`);
    fields.add(field);
    return placeholder(field, argument, token);
  });
  const render = (values: NameValues) => parts.map((part) => part(values)).join("");
  checkPath(render(EXAMPLE));
  return { fields, render };
}

function placeholder(field: NameField, argument: string | undefined, token: string): Part {
  if (field === "time") {
    const pattern = argument ?? DEFAULT_TIME;
    if (pattern === "") throw new Error("{time:} needs a pattern, such as {time:%Y-%m-%d}");
    const unknown = pattern.match(/%\d?.?/gs)?.find((conversion) => !isConversion(conversion));
    if (unknown) throw new Error(`"${unknown}" in ${token} is no time conversion: use ones such as %Y %m %d %H %M %S`);
    return ({ time, zone }) => strftime(pattern, time, zone);
  }
  if (field === "index" || field === "offset") {
    if (argument !== undefined && !/^(0?[1-9]|1\d|20)$/.test(argument)) {
      throw new Error(`${token} needs a number of digits from 1 to 20, such as {${field}:4}`);
    }
    const digits = Number(argument ?? (field === "index" ? 6 : 1));
    return (values) => String(values[field]).padStart(digits, "0");
  }
  if (argument !== undefined) throw new Error(`${token} takes nothing after the colon: write {${field}}`);
  // A value never adds a folder or leaves one.
  return (values) => values[field].replace(/[/\\\0]|^\./g, "_");
}

function checkPath(example: string): void {
  const steps = example.split(process.platform === "win32" ? /[/\\]/ : "/");
  if (example.includes("\0")) throw new Error("a name cannot hold a NUL character");
  if (example.startsWith("/") || steps.includes("..")) {
    throw new Error('a name must stay inside the folder: put the rest of the path in "dir"');
  }
  if (steps.some((step) => step === "" || step === ".")) {
    throw new Error('a name needs a file name, and a folder name before each "/", such as "{time:%F}/{index}.bin"');
  }
  if (steps.includes(".takeup")) throw new Error('".takeup" holds the catalog: choose another name');
  if (example.endsWith(".part")) throw new Error('".part" marks a file that is still open: choose another ending');
  if (steps.some((step) => Buffer.byteLength(step) > 230)) {
    throw new Error("the name is too long: keep each file and folder name within 230 bytes");
  }
}
