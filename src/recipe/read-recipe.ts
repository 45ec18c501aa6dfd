import { dirname, resolve } from "node:path";
import { quoted } from "../formats/format-error.js";
import { humanCount } from "../formats/human.js";
import { completeSettings } from "./complete.js";
import { Component, markUnsound } from "./component.js";
import { checkPasses, passesOf } from "./each.js";
import { SHAPES } from "./generated/shapes.js";
import { LIMITS } from "./limits.js";
import { parseYaml } from "./parse-yaml.js";
import { type Problems, ValueError } from "./problems.js";
import { problemsFor } from "./recipe-text.js";
import { resolveValue } from "./resolve.js";
import type { SinkSettings, SourceSettings } from "./settings.js";
import { formFor, own, type Shape } from "./shape.js";
import { checkStructure } from "./structure-errors.js";
import { childOf, type Entry, type MapNode, type Node } from "./tree.js";
import { parseName } from "./unit-table.js";
import { Filler, type Pass, type Variables } from "./variables.js";

export interface ReadOptions {
  /** From `--set`. They win over the environment. */
  variables?: Variables;
  /** An unset variable is a warning, and its value is not checked. */
  allowUnset?: boolean;
  /** Reads the recipe as if it were saved at this path. */
  location?: string;
}

/** A recipe before the planner's checks. Its settings are whole only if `problems` has no error and no variable is unset. */
export interface ReadRecipe {
  /** Absolute, with symbolic links as the user named them. */
  path: string;
  sources: Map<string, Component<SourceSettings>>;
  sinks: Map<string, Component<SinkSettings>>;
  /** False if a source or sink may be missing from the maps because of an error or an unset variable. */
  complete: boolean;
  problems: Problems;
}

type Kind = "source" | "sink";

/** Text to settings. Throws a `RecipeError` only where checking cannot go on; other errors are collected. */
export function readRecipe(text: string, path: string, options: ReadOptions = {}): ReadRecipe {
  const problems = problemsFor(text, path);
  const root = rootOf(problems);
  const filler = new Filler(problems, { ...process.env, ...options.variables }, options.allowUnset ?? false);
  checkVersion(root, filler);
  let complete = checkStructure("recipe", { node: root, key: root, label: "a recipe" }, problems);

  const entries = { source: new Map<string, Entry>(), sink: new Map<string, Entry>() };
  const collect = (block: Node, pass?: Pass) => {
    for (const kind of ["source", "sink"] as const) collectEntries(kind, block, entries[kind], filler, pass);
  };
  collect(root);
  const each = childOf(root, "each");
  let allPasses = 0;
  for (const block of each?.kind === "list" ? each.items : []) {
    const loop = childOf(block, "for");
    const passes = loop && passesOf(filler.fill(loop), problems);
    complete &&= passes?.every((pass) => ![...pass.values()].some(({ unknown }) => unknown)) ?? false;
    allPasses += passes?.length ?? 0;
    checkPasses(allPasses, LIMITS.allPasses, loop ?? block, problems);
    for (const pass of passes ?? []) collect(block, pass);
  }
  if (complete && entries.source.size === 0) {
    const at = root.entries.get("sources")?.key ?? root;
    problems.fatal("missing-key", at, "the recipe has no sources", "add one under sources; takeup init shows how");
  }

  complete &&= ![...entries.source.values()].some(({ key }) => key.unknown);

  const location = resolve(options.location ?? path);
  const base = dirname(location);
  const components = <Settings>(kind: Kind) =>
    new Map([...entries[kind]].map(([name, entry]) => [name, readComponent<Settings>(kind, entry, base, problems)]));
  return { path: location, sources: components("source"), sinks: components("sink"), complete, problems };
}

function rootOf(problems: Problems): MapNode {
  const root = parseYaml(problems);
  if (root.kind !== "map") {
    const message = root.kind === "empty" ? "the recipe is empty" : "a recipe is a map with the keys sources and sinks";
    problems.fatal("bad-value", root, message, "takeup init writes one to start from");
  }
  return { ...root, entries: new Map([...root.entries].filter(([key]) => !key.startsWith("x-"))) };
}

/** A newer recipe gets this one message, not one for each key that we do not know. */
function checkVersion(root: MapNode, filler: Filler): void {
  const written = childOf(root, "version");
  const version = written?.kind === "scalar" ? filler.fillScalar(written) : undefined;
  if (!version || version.unknown || Number(version.text) === 1) return;
  const hint = Number(version.text) > 1 ? "upgrade takeup, or write version: 1" : "write version: 1";
  filler.problems.fatal(
    "bad-value",
    version,
    `this takeup reads recipes of version 1, not ${quoted(version.text)}`,
    hint,
  );
}

function collectEntries(kind: Kind, block: Node, found: Map<string, Entry>, filler: Filler, pass?: Pass): void {
  const { problems } = filler;
  const map = childOf(block, `${kind}s`);
  for (const entry of map?.kind === "map" ? map.entries.values() : []) {
    const key = filler.fillScalar(entry.key, pass);
    const value = filler.fill(entry.value, pass);
    const first = found.get(key.text)?.key;
    if (!first || key.unknown) found.set(key.text, { key, value });
    else if (first.start === key.start) {
      const hint = `put a variable that differs in the name, such as ${entry.key.text}-\${${pass?.keys().next().value}}`;
      problems.error("duplicate-key", key, `several passes make a ${kind} named ${quoted(key.text)}`, hint);
    } else {
      const message = `line ${problems.lineOf(first.start)} already has a ${kind} named ${quoted(key.text)}`;
      problems.error("duplicate-key", key, message, "rename one of the two");
    }
    if (found.size > LIMITS[`${kind}s`]) {
      const message = `the recipe has more than ${humanCount(LIMITS[`${kind}s`], kind)}`;
      problems.fatal("limit", key, message, "split it into several recipes");
    }
  }
}

function readComponent<Settings>(kind: Kind, { key, value: node }: Entry, base: string, problems: Problems) {
  try {
    if (!key.unknown) parseName(key.text);
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    problems.error("bad-value", key, error.reason, error.hint);
  }
  const wellFormed = checkStructure(kind, { node, key, label: `${kind} ${quoted(key.text)}` }, problems);
  const unsound = new Set<string>();
  const onUnsound = ([top = "type"]: string[]) => void unsound.add(top);
  const settings = resolveValue(SHAPES[kind], node, [], { problems, base, onUnsound }) ?? {};
  const shape = formFor(SHAPES[kind], node);
  if (!wellFormed && node.kind === "map") {
    // An unknown key may be any absent one mistyped, at the top or one level down.
    for (const [name, child] of Object.entries(shape.kind === "map" ? shape.keys : { from: shape })) {
      const written = childOf(node, name);
      if (written ? hasStranger(formFor(child, written), written) : hasStranger(shape, node)) unsound.add(name);
    }
  }
  if (unsound.has("type")) unsound.add("from");
  const component = new Component(kind, key, node, settings as Settings, problems);
  completeSettings(component as Component<SourceSettings | SinkSettings>, unsound, base);
  markUnsound(settings, unsound);
  return component;
}

function hasStranger(shape: Shape, node: Node): boolean {
  return shape.kind === "map" && node.kind === "map" && [...node.entries.keys()].some((key) => !own(shape.keys, key));
}
