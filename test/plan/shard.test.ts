import { expect, test } from "vitest";
import { shardIndex } from "../../src/plan/shard.js";
import { planOf } from "../support/recipes.js";

const recipe = (range, keys = {}) => ({
  each: [
    {
      for: { n: range },
      sources: { "s${n}": { type: "udp", port: 0, ...keys } },
      sinks: { "k${n}": { type: "file", from: "s${n}", dir: "${n}" } },
    },
  ],
});
const shares = (text, count) =>
  Array.from({ length: count }, (_, index) =>
    planOf(text, { shard: { index, count } }).sources.map(({ name }) => name),
  );

test("each source is in exactly one shard, and the shares are near even", () => {
  const all = shares(recipe("1..200"), 4);
  expect(all.flat().sort()).toEqual(planOf(recipe("1..200")).sources.map(({ name }) => name));
  for (const share of all) expect(Math.abs(share.length - 50)).toBeLessThan(16);
});

test("adding and removing sources moves no other", () => {
  const kept = (share) => share.filter((name) => Number(name.slice(1)) >= 11 && Number(name.slice(1)) <= 40);
  expect(shares(recipe("11..60"), 3).map(kept)).toEqual(shares(recipe("1..40"), 3).map(kept));
});

test("one more shard only takes sources from the others", () => {
  const [before, after] = [shares(recipe("1..60"), 3), shares(recipe("1..60"), 4)];
  for (const [index, share] of before.entries()) expect(share).toEqual(expect.arrayContaining(after[index]));
});

test("sources that share a process stay together, which may leave a shard empty", () => {
  expect(
    shares(recipe("1..9", { process: "all" }), 2)
      .map(({ length }) => length)
      .sort(),
  ).toEqual([0, 9]);
});

test("the assignment is the same in every release", () => {
  expect(["source:tv", "beams", "größe"].map((name) => shardIndex(name, 1000))).toMatchInlineSnapshot(`
    [
      449,
      545,
      632,
    ]
  `);
});
