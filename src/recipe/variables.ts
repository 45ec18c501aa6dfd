import { quoted } from "../formats/format-error.js";
import { humanCount } from "../formats/human.js";
import { LIMITS } from "./limits.js";
import type { Problems } from "./problems.js";
import { own } from "./shape.js";
import { closest } from "./suggest.js";
import type { Entry, Node, ScalarNode } from "./tree.js";

export type Variables = Record<string, string | undefined>;
/** The variables of one pass of an `each` block. */
export type Pass = ReadonlyMap<string, Pick<ScalarNode, "text" | "unknown">>;

export const VARIABLE_NAME = /^[A-Za-z_]\w*$/;
const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\$\{/g;
/** What `on_sealed` gives its command. */
const HOOK_VARIABLE =
  /^TAKEUP_(PATH|SIDECAR|DIR|NAME|SINK|SOURCE|FORMAT|INDEX|BYTES|RECORDS|OFFSET|START|END|CHECKSUM)$/;
const NO_PASS: Pass = new Map();

/** Fills variables into the text of keys and values. A value can therefore never add structure. */
export class Filler {
  #values = 0;
  #characters = 0;

  constructor(
    readonly problems: Problems,
    readonly variables: Variables,
    /** For checks that need no secrets: an unset variable is only a warning. */
    readonly allowUnset: boolean,
  ) {}

  fill(node: Node, pass = NO_PASS): Node {
    if (node.kind === "scalar") return this.fillScalar(node, pass);
    this.#count(node, 1, 0);
    if (node.kind === "list") return { ...node, items: node.items.map((item) => this.fill(item, pass)) };
    if (node.kind === "empty") return node;
    const entries = new Map<string, Entry>();
    for (const entry of node.entries.values()) {
      const key = this.fillScalar(entry.key, pass);
      if (entries.has(key.text)) {
        this.problems.error(
          "duplicate-key",
          key,
          `${quoted(key.text)} is set twice`,
          "remove or rename one of the two",
        );
      }
      entries.set(key.text, { key, value: this.fill(entry.value, pass) });
    }
    return { ...node, entries };
  }

  fillScalar(node: ScalarNode, pass = NO_PASS): ScalarNode {
    this.#count(node, 1, node.text.length);
    if (!node.text.includes("${")) return node;
    const filled = { ...node };
    filled.text = node.text.replace(REFERENCE, (reference, name: string | undefined, fallback: string | undefined) => {
      if (reference === "$${") return "${";
      const looped = name === undefined ? undefined : pass.get(name);
      const set = name === undefined ? undefined : (looped?.text ?? own(this.variables, name));
      const value = fallback === undefined ? set : set || fallback;
      if (value === undefined) this.#reportUnset(node, reference, name, pass);
      if (value === undefined || looped?.unknown) filled.unknown = true;
      if (reference === node.text) filled.bare = true;
      this.#count(node, 0, value?.length ?? 0);
      return value ?? reference;
    });
    return filled;
  }

  #reportUnset(node: ScalarNode, reference: string, name: string | undefined, pass: Pass): void {
    const start = node.start + Math.max(0, this.problems.text.slice(node.start, node.end).indexOf(reference));
    const at = { start, end: start + reference.length };
    if (name === undefined) {
      const hint = "write ${NAME} or ${NAME:-default}, with no variable inside the default; $${ is a literal ${";
      this.problems.error("variable", at, "this is not a variable", hint);
      return;
    }
    const meant = closest(name, [...pass.keys()]);
    const hint = meant
      ? `did you mean \${${meant}}?`
      : HOOK_VARIABLE.test(name)
        ? `only a running hook knows it: write [sh, -c, 'PROGRAM "$${name}"'], without braces`
        : `export it, pass --set ${name}=VALUE, or write \${${name}:-default}`;
    if (this.allowUnset)
      this.problems.warn("unset-variable", at, `${name} is not set, so this value is not checked`, hint);
    else this.problems.error("unset-variable", at, `${name} is not set`, hint);
  }

  #count(at: Node, values: number, characters: number): void {
    this.#values += values;
    this.#characters += characters;
    if (this.#values <= LIMITS.values && this.#characters <= LIMITS.characters) return;
    const limit =
      this.#values > LIMITS.values ? humanCount(LIMITS.values, "value") : humanCount(LIMITS.characters, "character");
    this.problems.fatal("limit", at, `written out, the recipe has more than ${limit}`, "split it into several recipes");
  }
}

/** A misspelt `--set` would otherwise leave the default in force without a word. */
export function warnUnusedVariables(problems: Problems, given: string[]): void {
  const used = [...new Set([...problems.text.matchAll(REFERENCE)].flatMap(([, name]) => name ?? []))];
  for (const name of given.filter((name) => !used.includes(name))) {
    const meant = closest(name, used);
    const hint = meant ? `did you mean ${meant}?` : `write \${${name}} where its value belongs`;
    problems.warn("unused-variable", { start: 0, end: 0 }, `${name} is given, but the recipe does not use it`, hint);
  }
}
