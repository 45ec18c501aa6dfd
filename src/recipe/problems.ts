import { UsageError } from "../system/errors.js";
import { printable } from "../system/printable.js";
import { LIMITS } from "./limits.js";
import type { Span } from "./tree.js";

/** An error or warning about a recipe. Plain JSON. */
export interface Problem {
  severity: "error" | "warning";
  /** The kind of problem, such as `unknown-key`. */
  rule: string;
  message: string;
  /** The likely fix. */
  hint?: string;
  /** As the user named it. */
  file: string;
  /** From 1. */
  line: number;
  column: number;
  /** Characters on that line that the problem is about. */
  length: number;
  /** The line itself. Absent for a problem with the file as a whole, or far into a very long line. */
  excerpt?: string;
}

export class RecipeError extends UsageError {
  constructor(readonly problems: Problem[]) {
    super(problems.map(formatProblem).join("\n\n"));
  }
}

/** A value that cannot be read. `hint` says what to write instead. */
export class ValueError extends UsageError {
  constructor(
    readonly reason: string,
    readonly hint: string,
  ) {
    super(`${reason}: ${hint}`);
  }
}

const EXCERPT_WIDTH = 160;
const LONGEST_EXCERPT = 2000;

/** `file:line:column: error: message`, then the line with the place marked, then the fix. */
export function formatProblem({ file, line, column, length, severity, message, hint, excerpt }: Problem): string {
  const lines = [`${file}:${line}:${column}: ${severity}: ${message}`];
  if (excerpt !== undefined) {
    const from = column + Math.min(length, 40) > EXCERPT_WIDTH ? column - 41 : 0;
    const shown = excerpt.slice(from, from + EXCERPT_WIDTH).replaceAll("\t", " ");
    const marker = "^".repeat(Math.max(1, Math.min(length, from + EXCERPT_WIDTH - column + 1)));
    lines.push(
      `  ${line} | ${shown}`,
      `  ${" ".repeat(String(line).length)} | ${" ".repeat(column - 1 - from)}${marker}`,
    );
  }
  if (hint) lines.push(`  fix: ${hint}`);
  // A recipe's text must not steer the terminal or start a line of its own.
  return lines.map(printable).join("\n");
}

/** Refuses a file that has no lines to point at. */
export function fileError(file: string, message: string, hint: string): RecipeError {
  return new RecipeError([{ severity: "error", rule: "file", message, hint, file, line: 1, column: 1, length: 0 }]);
}

/** Collects what is wrong with one recipe, so that all of it is reported at once. */
export class Problems {
  readonly #found = new Map<string, Problem>();
  #lineStarts: number[] | undefined;
  #errors = 0;

  constructor(
    readonly file: string,
    readonly text: string,
  ) {}

  error(rule: string, at: Span, message: string, hint?: string): void {
    if (this.#add("error", rule, at, message, hint) && ++this.#errors >= LIMITS.errors) this.throwIfFailed();
  }

  warn(rule: string, at: Span, message: string, hint?: string): void {
    this.#add("warning", rule, at, message, hint);
  }

  /** Reports an error after which nothing more can be checked. */
  fatal(rule: string, at: Span, message: string, hint?: string): never {
    this.#add("error", rule, at, message, hint);
    throw new RecipeError(this.all());
  }

  get failed(): boolean {
    return this.#errors > 0;
  }

  throwIfFailed(): void {
    if (this.failed) throw new RecipeError(this.all());
  }

  /** In the order of the file. */
  all(): Problem[] {
    return [...this.#found.values()].sort((a, b) => a.line - b.line || a.column - b.column);
  }

  lineOf(offset: number): number {
    this.#lineStarts ??= [0, ...[...this.text.matchAll(/\n/g)].map(({ index }) => index + 1)];
    let low = 0;
    for (let high = this.#lineStarts.length; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if ((this.#lineStarts[middle] ?? 0) <= offset) low = middle;
      else high = middle;
    }
    return low + 1;
  }

  /** A line that an alias or `each` repeats is reported once. */
  #add(severity: Problem["severity"], rule: string, at: Span, message: string, hint: string | undefined): boolean {
    const id = `${rule} ${at.start} ${message.replace(/"[^"]*"|\d+/g, "")}`;
    if (this.#found.has(id)) return false;
    const line = this.lineOf(at.start);
    const start = this.#lineStarts?.[line - 1] ?? 0;
    const whole = this.text.slice(start, (this.#lineStarts?.[line] ?? this.text.length + 1) - 1);
    const column = at.start - start + 1;
    const length = Math.max(1, Math.min(at.end - at.start, whole.length - column + 1));
    const excerpt = column < LONGEST_EXCERPT ? whole.slice(0, LONGEST_EXCERPT) : undefined;
    this.#found.set(id, { severity, rule, message, hint, file: this.file, line, column, length, excerpt });
    return true;
  }
}
