import type { YAMLError } from "yaml";
import type { Problems } from "./problems.js";

interface Cause {
  /** Tried on the line of the error. Its first group is the place to point at. */
  line: RegExp;
  codes?: string[];
  message: string;
  hint(found: string): string;
}

/** The usual reasons behind the parser's errors, which name only the symptom. */
const CAUSES: Cause[] = [
  {
    line: /^ *(\t)/d,
    message: "this line is indented with a tab",
    hint: () => "indent with spaces; YAML allows no tabs there",
  },
  {
    line: /^(<{7}|={7}|>{7})/d,
    message: "this is a marker of a merge conflict",
    hint: () => "finish the merge",
  },
  {
    line: /[{[,] *(?:[\w-]+: +)?([^\s"'{}[\],]*\$\{[^}]*\}(?:\$\{[^}]*\}|[^\s,}\]])*)/d,
    message: "inside { } or [ ], YAML takes the braces of a variable for its own",
    hint: (found) => `put the value in quotes: "${found}"`,
  },
  {
    line: /: +(\{\w+(?::\S[^}]*)?\}[^\s,]+|[@%`*]\S*|\[[\da-f:]+\]:\d+)/d,
    message: "YAML gives the first character of this value a meaning",
    hint: (found) => `put the value in quotes: "${found}"`,
  },
  {
    line: /("[^"]*\\[^"]*")/d,
    codes: ["BAD_DQ_ESCAPE"],
    message: "inside double quotes, a backslash starts an escape",
    hint: (found) => `use single quotes: '${found.slice(1, -1)}'`,
  },
  {
    line: /^ *([\w-]+:[^\s:]\S*)/d,
    message: "there is no space after the colon",
    hint: (found) => `write ${found.replace(":", ": ")}`,
  },
  {
    line: /^ *([\w-]+ *=.*)/d,
    message: "YAML sets a key with a colon",
    hint: (found) => `write ${found.replace(/ *= */, ": ")}`,
  },
];

const INDENT = "line up the keys of one block, and end each key with a colon and a space";
const HINTS: Record<string, string> = {
  BAD_INDENT: `close every bracket and quote; ${INDENT}`,
  MISSING_CHAR: `close every bracket and quote; ${INDENT}`,
  MULTILINE_IMPLICIT_KEY: INDENT,
  BLOCK_AS_IMPLICIT_KEY: 'line up the next key with this one, or put a value that holds ": " in quotes',
  TAG_RESOLVE_FAILED: "remove the tag, or put a value that starts with ! in quotes",
};

/** Tags of YAML's own types change nothing here, since each key's unit decides how it is read. */
const HARMLESS = /^Unresolved tag: tag:yaml.org,2002:(int|float|bool)$/;

export function reportSyntaxErrors(errors: YAMLError[], problems: Problems): void {
  const lines = errors.length > 0 ? problems.text.split("\n") : [];
  let lastLine = Number.NEGATIVE_INFINITY;
  for (const { code, message, pos } of errors.toSorted((a, b) => a.pos[0] - b.pos[0])) {
    if (HARMLESS.test(message)) continue;
    const line = problems.lineOf(pos[0]);
    const lineStart = pos[0] === 0 ? 0 : problems.text.lastIndexOf("\n", pos[0] - 1) + 1;
    const text = line === lastLine ? "" : (lines[line - 1] ?? "").slice(0, 500);
    const cause = CAUSES.find((each) => (each.codes?.includes(code) ?? true) && each.line.test(text));
    const match = cause?.line.exec(text);
    const [from = 0, to = 0] = match?.indices?.[1] ?? [];
    if (cause) {
      problems.error(
        "syntax",
        { start: lineStart + from, end: lineStart + to },
        cause.message,
        cause.hint(match?.[1] ?? ""),
      );
    } else if (lastLine < 0) {
      // Once the parser has lost its way, its later errors mislead.
      const hint = HINTS[code] ?? "check the indentation, and put values with : # { [ in quotes";
      problems.error("syntax", { start: pos[0], end: pos[1] }, `this is not valid YAML: ${message}`, hint);
    }
    lastLine = line;
  }
}
