import type { Meta } from "../stream-info.js";
import { parseFields, splitLine } from "./dada-header.js";

export const KEY = /^[A-Za-z_][\w.:+-]*$/;

/** Sets keys in a header's text. Lines whose value stays are kept as they are, and all keep their comments. */
export function withFields(text: string, fields: Meta): string {
  const before = parseFields(text);
  const lines = text.trimEnd().split("\n");
  const present = new Set<string>();
  const changed = lines.map((line) => {
    const [key, space, , rest = ""] = splitLine(line) ?? [];
    const value = key !== undefined && Object.hasOwn(fields, key) ? fields[key] : undefined;
    if (key === undefined || value === undefined) return line;
    present.add(key);
    return String(before[key]) === String(value) ? line : `${key}${space}${escaped(value)}${rest.replace(/^#/, " #")}`;
  });
  const added = Object.entries(fields)
    .filter(([key]) => !present.has(key) && KEY.test(key))
    .map(([key, value]) => `${key.padEnd(12)} ${escaped(value)}`);
  // Readers look for HDR_SIZE in the first 4096 bytes, and some stop at this comment.
  const size = added.filter((line) => line.startsWith("HDR_SIZE "));
  const end = changed.findIndex((line) => /^#\s*end of header/i.test(line));
  changed.splice(end < 0 ? changed.length : end, 0, ...added.filter((line) => !size.includes(line)));
  return `${[...size, ...changed].join("\n")}\n`;
}

/** Percent-encodes what would end the value. psrdada takes a backslash for the start of a line, too. */
function escaped(value: Meta[string]): string {
  const percent = (character: string) => Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&");
  return String(value).replace(/[^ -~]|[#\\]/gu, percent) || "unset";
}
