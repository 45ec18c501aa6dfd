import { expect, test } from "vitest";
import { diffPlans } from "../../src/plan/diff.js";
import { pair, planOf } from "../support/recipes.js";

const brief = (actions) => actions.map(({ action, kind, name, fields }) => [action, kind, name, ...fields].join(" "));
const diff = (before, after) => brief(diffPlans(planOf(before), planOf(after)));
const serve = (keys) => ({ type: "serve", listen: "tcp://:1", ...keys });

test("start-up and shutdown are diffs with the empty plan", () => {
  const [plan, empty] = [planOf(pair()), { sources: [] }];
  expect(brief(diffPlans(empty, plan))).toEqual(["add source in", "add sink out"]);
  expect(brief(diffPlans(plan, empty))).toEqual(["remove sink out", "remove source in"]);
});

test("comments, order, spelling and written defaults change nothing", () => {
  const before = `sources: { a: { type: udp, port: 1, meta: { x: 1, y: 2 } }, b: { type: stdin } }
sinks: { p: { type: file, from: a, dir: p, rotate: { every: 1h, size: 1MiB } }, q: { type: stdout, from: b } }`;
  const after = `# edited
sinks: { q: { from: b, type: stdout }, p: { rotate: { size: 1024K, every: 60m }, dir: ./p/, type: file, from: a, sync: segment } }
sources: { b: { type: stdin }, a: { meta: { y: 2, x: 1 }, uri: "udp://0.0.0.0:1", type: udp } }`;
  expect(planOf(after)).toStrictEqual(JSON.parse(JSON.stringify(planOf(before))));
  expect(diff(before, after)).toEqual([]);
});

test.each([
  [pair({ buffer: "1MiB", idle_timeout: "1s" }), ["update source in buffer idle_timeout"]],
  [pair({ port: 5005, buffer: "1MiB" }), ["replace source in buffer port"]],
  [pair({ process: "shared" }), ["move source in process"]],
  [pair({ process: "in", rate: "1MB/s" }), ["update source in rate", "move source in process"]],
  [pair({}, { rotate: { every: "1m" }, keep: { files: 2 } }), ["update sink out keep rotate"]],
  [pair({}, { checksum: "none" }), ["replace sink out checksum"]],
])("an edit is the least change: %#", (after, actions) => expect(diff(pair(), after)).toEqual(actions));

test("a serve sink takes new limits live, but not a new address", () => {
  expect(diff(pair({}, serve()), pair({}, serve({ max_clients: 2 })))).toEqual(["update sink out max_clients"]);
  expect(diff(pair({}, serve()), pair({}, serve({ listen: "tcp://:2" })))).toEqual(["replace sink out listen"]);
});

test("a sink with a new source is removed before it is added, and the rest is untouched", () => {
  const recipe = (from) => ({
    sources: { a: { type: "udp", port: 1 }, b: { type: "udp", port: 2 } },
    sinks: { p: serve({ from: "a" }), q: { type: "stdout", from: "b" }, r: { type: "file", from, dir: "r" } },
  });
  expect(diff(recipe("b"), recipe("a"))).toEqual(["remove sink r", "add sink r"]);
});
