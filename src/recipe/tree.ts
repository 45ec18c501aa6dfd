// A recipe's values with their places in its text. Aliases and merge keys are already followed.

/** Offsets in the recipe's text. */
export interface Span {
  start: number;
  end: number;
}

export interface ScalarNode extends Span {
  kind: "scalar";
  /** As written, without quotes. The key's unit decides what it means, so `010` and `no` are never misread. */
  text: string;
  /** Written without quotes, or nothing but one variable: it may be a number where any scalar will do. */
  bare: boolean;
  /** Holds a variable that has no value here. */
  unknown?: boolean;
}

export interface ListNode extends Span {
  kind: "list";
  items: Node[];
}

export interface Entry {
  key: ScalarNode;
  value: Node;
}

export interface MapNode extends Span {
  kind: "map";
  entries: Map<string, Entry>;
}

export type Node = ScalarNode | ListNode | MapNode | ({ kind: "empty" } & Span);

export function childOf(node: Node | undefined, step: string): Node | undefined {
  if (node?.kind === "list") return node.items[Number(step)];
  return node?.kind === "map" ? node.entries.get(step)?.value : undefined;
}

/** Plain data in which every scalar is text. */
export function dataOf(node: Node): unknown {
  if (node.kind === "scalar") return node.text;
  if (node.kind === "list") return node.items.map(dataOf);
  if (node.kind === "empty") return null;
  return Object.fromEntries([...node.entries].map(([key, { value }]) => [key, dataOf(value)]));
}
