// What `takeup top` shows and how keys change it, apart from any terminal.

import { flowMatches, flowsOf, problemsFirst } from "../src/observe/condition.js";
import type { RunStatus } from "../src/observe/status.js";
import { printable } from "../src/system/printable.js";
import { headLines, reasonLines, tableLines } from "./status-text.js";

export interface Key {
  name?: string;
  sequence?: string;
  ctrl?: boolean;
}

const BOLD = "\x1b[1m";
const INVERSE = "\x1b[7m";
const PLAIN = "\x1b[0m";

export class TopScreen {
  /** Why the status shown is old, if it is. */
  lostContact: string | undefined;
  #firstRow = 0;
  #pageRows = 1;
  #filter = "";
  #typing = false;

  constructor(public status: RunStatus) {}

  /** Tells whether the key asks to quit. */
  press({ name, sequence = "", ctrl }: Key): boolean {
    if (ctrl) return name === "c";
    if (name === "escape") this.#setFilter("", false);
    else if (this.#typing) this.#type(name, sequence);
    else if (sequence === "/") this.#setFilter("", true);
    else if (name === "q") return true;
    else this.#firstRow = Math.max(0, this.#firstRow + this.#rowsMovedBy(name));
    return false;
  }

  /** Exactly that many lines, none of them too long. */
  lines(columns: number, rows: number): string[] {
    const reasons = shortened(reasonLines(this.status), Math.max(2, Math.floor(rows / 4)));
    const flows = problemsFirst(flowsOf(this.status).filter((flow) => flowMatches(flow, this.#filter)));
    const [headings = "", ...table] = tableLines(flows, columns);
    const notice = this.lostContact ? printable(`NO CONTACT, so this is out of date: ${this.lostContact}`) : "";
    const head = [...headLines(this.status), ...reasons];

    this.#pageRows = Math.max(1, rows - head.length - 3);
    this.#firstRow = Math.max(0, Math.min(this.#firstRow, table.length - this.#pageRows));
    const page = table.slice(this.#firstRow, this.#firstRow + this.#pageRows);
    const fit = (line: string) => cut(line, columns);
    return [
      ...head.map(fit),
      BOLD + fit(notice) + PLAIN,
      INVERSE + fit(headings.padEnd(columns)) + PLAIN,
      ...Array.from({ length: this.#pageRows }, (_, row) => fit(page[row] ?? "")),
      BOLD + fit(this.#footer(page.length, table.length)) + PLAIN,
    ].slice(0, rows);
  }

  #footer(shown: number, total: number): string {
    if (this.#typing) return `/${this.#filter}_  Enter keeps the filter, Esc clears it`;
    const filter = this.#filter ? `/${this.#filter} (Esc clears)` : "/ filter";
    const place =
      shown < total ? `  arrows scroll  lines ${this.#firstRow + 1}-${this.#firstRow + shown} of ${total}` : "";
    return `q quit  ${filter}${place}`;
  }

  #type(name: string | undefined, sequence: string): void {
    if (name === "return" || name === "enter") this.#typing = false;
    else if (name === "backspace") this.#setFilter(this.#filter.slice(0, -1), true);
    else if (printable(sequence) === sequence) this.#setFilter(this.#filter + sequence, true);
  }

  #setFilter(filter: string, typing: boolean): void {
    this.#filter = filter;
    this.#typing = typing;
    this.#firstRow = 0;
  }

  #rowsMovedBy(name = ""): number {
    const page = this.#pageRows;
    const all = 1e9;
    const moves = { down: 1, j: 1, up: -1, k: -1, pagedown: page, space: page, pageup: -page, end: all, home: -all };
    return moves[name as keyof typeof moves] ?? 0;
  }
}

function shortened(lines: string[], most: number): string[] {
  if (lines.length <= most) return lines;
  return [...lines.slice(0, most - 1), `  and ${lines.length - most + 1} more lines: see takeup status`];
}

function cut(line: string, columns: number): string {
  return line.length <= columns ? line : `${[...line].slice(0, columns - 1).join("")}…`;
}
