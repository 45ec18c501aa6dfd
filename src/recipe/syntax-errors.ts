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
    line: /^(```\w*)/d,
    message: "this line belongs to the Markdown around a recipe",
    hint: () => "remove it",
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
  let lastLine: number | undefined;
  for (const error of errors.toSorted((a, b) => a.pos[0] - b.pos[0])) {
    const line = problems.lineOf(error.pos[0]);
    if (HARMLESS.test(error.message) || line === lastLine) continue;
    // Once the parser has lost its way, its later errors mislead.
    if (!reportCause(error, problems) && lastLine === undefined) reportSymptom(error, problems);
    lastLine = line;
  }
}

function reportCause({ code, pos }: YAMLError, problems: Problems): boolean {
  const start = problems.text.slice(0, pos[0]).lastIndexOf("\n") + 1;
  const [line = ""] = problems.text.slice(start, start + 500).split("\n");
  for (const cause of CAUSES.filter(({ codes }) => codes?.includes(code) ?? true)) {
    const match = cause.line.exec(line);
    if (!match) continue;
    const [from = 0, to = 0] = match.indices?.[1] ?? [];
    problems.error("syntax", { start: start + from, end: start + to }, cause.message, cause.hint(match[1] ?? ""));
    return true;
  }
  return false;
}

function reportSymptom({ code, message, pos: [start, end] }: YAMLError, problems: Problems): void {
  const point = (at: number, text: string, hint: string) =>
    problems.error("syntax", { start: at, end: at + 1 }, text, hint);
  const opened = /end with a [\]}]|Missing closing/.test(message)
    ? lastUnclosed(problems.text.slice(0, start))
    : undefined;
  // A key that is indented too far reads as more of the value above it.
  const indented =
    code === "BLOCK_AS_IMPLICIT_KEY" ? /^[^\n:]*\n\s*(?=[\w-]+:)/.exec(problems.text.slice(start, start + 500)) : null;
  if (opened !== undefined) {
    point(opened, `this ${problems.text[opened]} is not closed`, "close it, and indent the lines that it spans");
  } else if (indented) {
    point(
      start + indented[0].length,
      "this key is indented under a key that already has a value",
      "line it up with the key above",
    );
  } else if (message.includes("same column")) {
    point(
      start + problems.text.slice(start).search(/\S|$/),
      "this key is not in line with the others of its block",
      INDENT,
    );
  } else {
    const hint = HINTS[code] ?? "check the indentation, and put values with : # { [ in quotes";
    problems.error("syntax", { start, end }, `this is not valid YAML: ${message}`, hint);
  }
}

/** The offset of the innermost bracket or quote that is still open at the end of the text. */
function lastUnclosed(text: string): number | undefined {
  const open: number[] = [];
  for (const { 0: token, index } of text.matchAll(/(?<![^\s[{,])(?:#.*|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|["'])|[[\]{}]/g)) {
    if (token === "]" || token === "}") open.pop();
    else if (token.length === 1 && token !== "#") open.push(index);
  }
  return open.at(-1);
}
