import { isAbsolute, relative, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { humanCount } from "../src/formats/human.js";
import type { Problem } from "../src/plan/load-plan.js";

export interface Findings {
  valid: boolean;
  files: string[];
  problems: Problem[];
}

/** The formats for programs. */
export const REPORTS = {
  json: (findings: Findings) => JSON.stringify(findings, null, 2),
  github: (findings: Findings) => [...findings.problems.map(annotationOf), summaryOf(findings)].join("\n"),
  sarif: (findings: Findings) => JSON.stringify(sarifOf(findings), null, 2),
};

export function summaryOf({ valid, files, problems }: Findings): string {
  const errors = problems.filter(({ severity }) => severity === "error").length;
  const warnings = problems.length - errors;
  const counts = [errors && humanCount(errors, "error"), warnings && humanCount(warnings, "warning")]
    .filter(Boolean)
    .join(" and ");
  const recipes = humanCount(files.length, "recipe");
  if (valid) return `${recipes} ${files.length === 1 ? "is" : "are"} valid${counts && `, with ${counts}`}`;
  return `${counts} in ${recipes}${errors === 0 ? ", which --strict does not allow" : ""}`;
}

const textOf = ({ message, hint }: Problem) => (hint ? `${message}\nfix: ${hint}` : message);

/** Code hosts match paths from the checkout's root. Undefined for a file outside the working folder. */
function pathInCheckout(file: string): string | undefined {
  const path = relative(".", file);
  return path.split(sep)[0] === ".." || isAbsolute(path) ? undefined : path.replaceAll(sep, "/");
}

/** A workflow command of GitHub Actions. */
function annotationOf(problem: Problem): string {
  const { severity, file, line, column, length, rule } = problem;
  const path = (pathInCheckout(file) ?? file).replace(/[%\r\n:,]/g, encodeURIComponent);
  const place = `file=${path},line=${line},col=${column},endColumn=${column + length}`;
  return `::${severity} ${place},title=${rule}::${textOf(problem).replace(/[%\r\n]/g, encodeURIComponent)}`;
}

function sarifOf({ problems }: Findings) {
  const rules = [...new Set(problems.map(({ rule }) => rule))].map((id) => ({ id }));
  const results = problems.map((problem) => {
    const { rule, severity, file, line, column, length } = problem;
    const uri = pathInCheckout(file)?.split("/").map(encodeURIComponent).join("/") ?? pathToFileURL(file).href;
    const region = { startLine: line, startColumn: column, endColumn: column + length };
    const locations = [{ physicalLocation: { artifactLocation: { uri }, region } }];
    return { ruleId: rule, level: severity, message: { text: textOf(problem) }, locations };
  });
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{ tool: { driver: { name: "takeup", rules } }, columnKind: "utf16CodeUnits", results }],
  };
}
