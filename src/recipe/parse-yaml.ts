import { Composer, type CST, isAlias, isMap, isScalar, Lexer, type ParsedNode, Parser, type YAMLMap } from "yaml";
import { quoted } from "../formats/format-error.js";
import { humanCount } from "../formats/human.js";
import { LIMITS } from "./limits.js";
import type { Problems } from "./problems.js";
import { reportSyntaxErrors } from "./syntax-errors.js";
import type { Entry, Node, Span } from "./tree.js";

/** The recipe's text as a tree. Throws if it is not well-formed YAML. */
export function parseYaml(problems: Problems): Node {
  // The library's own checks for duplicate keys and its lookup of aliases take quadratic time.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false });
  const [document, second] = composer.compose(tokensOf(problems), true, problems.text.length);
  reportSyntaxErrors([...(document?.errors ?? []), ...(document?.warnings ?? [])], problems);
  if (second?.contents && second.contents.range[1] > second.contents.range[0]) {
    const at = { start: second.range[0], end: second.range[0] + 3 };
    problems.error("syntax", at, "a second YAML document starts here", "keep one recipe in each file");
  }
  problems.throwIfFailed();
  return new TreeBuilder(problems).build(document?.contents ?? null, { start: 0, end: 0 });
}

function refuseDepth(problems: Problems, at: Span): never {
  return problems.fatal(
    "limit",
    at,
    `values are nested more than ${LIMITS.depth} deep`,
    "a recipe needs about 8 levels",
  );
}

function* tokensOf(problems: Problems): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(problems.text)) {
    yield* parser.next(lexeme);
    // The stack also holds the document and the scalar being read.
    if (parser.stack.length > LIMITS.depth + 2) refuseDepth(problems, { start: parser.offset - 1, end: parser.offset });
  }
  yield* parser.end();
}

class TreeBuilder {
  readonly #anchors = new Map<string, { node: Node; values: number; height: number }>();
  /** As if every alias were written out. */
  #values = 0;
  #deepest = 0;

  constructor(readonly problems: Problems) {}

  build(parsed: ParsedNode | null, parent: Span, depth = 0): Node {
    if (parsed === null) return { kind: "empty", start: parent.start, end: parent.end };
    const span = { start: parsed.range[0], end: parsed.range[1] };
    if (isAlias(parsed)) return this.#follow(parsed.source, span, depth);
    const [valuesBefore, deepestBefore] = [this.#values, this.#deepest];
    this.#deepest = depth;
    this.#count(1, span);
    let node: Node;
    if (isScalar(parsed)) {
      const text = String(parsed.source ?? "");
      const bare = parsed.type === "PLAIN" && !parsed.tag;
      node =
        bare && /^(|~|null|Null|NULL)$/.test(text)
          ? { kind: "empty", ...span }
          : { kind: "scalar", text, bare, ...span };
    } else if (isMap(parsed)) {
      node = { kind: "map", entries: this.#entries(parsed, span, depth + 1), ...span };
    } else {
      node = { kind: "list", items: parsed.items.map((item) => this.build(item, span, depth + 1)), ...span };
    }
    const height = this.#deepest - depth;
    if (parsed.anchor) this.#anchors.set(parsed.anchor, { node, values: this.#values - valuesBefore, height });
    this.#deepest = Math.max(this.#deepest, deepestBefore);
    return node;
  }

  #follow(name: string, at: Span, depth: number): Node {
    const anchor = this.#anchors.get(name);
    if (!anchor) {
      const hint = `define &${name} further up, or put the value in quotes if it is text`;
      this.problems.fatal("syntax", at, `no anchor named ${quoted(name)} ends before this alias`, hint);
    }
    this.#count(anchor.values, at);
    this.#deepest = Math.max(this.#deepest, depth + anchor.height);
    if (this.#deepest > LIMITS.depth) refuseDepth(this.problems, at);
    return anchor.node;
  }

  #count(values: number, at: Span): void {
    this.#values += values;
    if (this.#values <= LIMITS.values) return;
    const message = `with its aliases written out, the recipe has more than ${humanCount(LIMITS.values, "value")}`;
    this.problems.fatal("limit", at, message, "use fewer aliases inside anchors");
  }

  #entries(map: YAMLMap.Parsed, span: Span, depth: number): Map<string, Entry> {
    const entries = new Map<string, Entry>();
    const merged: Node[] = [];
    for (const pair of map.items) {
      const key = this.build(pair.key, span, depth);
      const value = this.build(pair.value, key, depth);
      if (key.kind !== "scalar") {
        this.problems.error("syntax", key, "a key must be text", "put it in quotes, as any value that starts with {");
      } else if (key.text === "<<" && key.bare) {
        for (const other of value.kind === "list" ? value.items : [value]) {
          if (other.kind === "map") merged.push(other);
          else this.problems.error("syntax", key, "<< merges only maps", "write <<: *name, where &name is on a map");
        }
      } else {
        const first = entries.get(key.text)?.key;
        if (first) {
          const message = `${quoted(key.text)} is already set on line ${this.problems.lineOf(first.start)}`;
          this.problems.error("duplicate-key", key, message, "remove or rename one of the two");
        } else entries.set(key.text, { key, value });
      }
    }
    for (const other of merged) {
      if (other.kind === "map")
        for (const [name, entry] of other.entries) if (!entries.has(name)) entries.set(name, entry);
    }
    return entries;
  }
}
