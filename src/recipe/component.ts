import type { Problems } from "./problems.js";
import { childOf, type Node, type ScalarNode, type Span } from "./tree.js";

/** Thrown by reading a setting that has no sound value. */
const UNSOUND = Symbol("unsound setting");

/** Runs a check, unless it needs a setting that is already reported as wrong or holds an unset variable. */
export function ifSound<Result>(check: () => Result): Result | undefined {
  try {
    return check();
  } catch (error) {
    if (error === UNSOUND) return undefined;
    throw error;
  }
}

/** Makes reading these keys end the current `ifSound`, so that one mistake gives one message. */
export function markUnsound(settings: object, keys: Iterable<string>): void {
  for (const key of keys) {
    Object.defineProperty(settings, key, {
      get() {
        throw UNSOUND;
      },
    });
  }
}

/** A source or sink as it was read: its settings, and where each was written. Paths look like `rotate.every`. */
export class Component<Settings> {
  constructor(
    readonly kind: "source" | "sink",
    readonly key: ScalarNode,
    readonly node: Node,
    readonly settings: Settings,
    readonly problems: Problems,
  ) {}

  get name(): string {
    return this.key.text;
  }

  /** `sink "archive"`. */
  get label(): string {
    return `${this.kind} "${this.name}"`;
  }

  /** True if the recipe sets it, rather than a default. */
  has(path: string): boolean {
    return path.split(".").reduce<Node | undefined>(childOf, this.node) !== undefined;
  }

  /** The last key of the path that is written; failing that, the component's name. */
  spanOf(path: string): Span {
    let [span, node]: [Span, Node | undefined] = [this.key, this.node];
    for (const step of path.split(".")) {
      const child = childOf(node, step);
      if (child) span = (node?.kind === "map" && node.entries.get(step)?.key) || child;
      node = child;
    }
    return span;
  }

  error(rule: string, path: string, message: string, hint?: string): void {
    this.problems.error(rule, this.spanOf(path), message, hint);
  }

  warn(rule: string, path: string, message: string, hint: string): void {
    this.problems.warn(rule, this.spanOf(path), message, hint);
  }

  /** Refuses each of these keys that is written, since it would be ignored. */
  refuse(paths: string[], reason: string, hint: string): void {
    for (const path of paths)
      if (this.has(path)) this.error("no-effect", path, `${path} has no effect ${reason}`, hint);
  }
}
