import { expect, test } from "vitest";
import { fileSinksOf, msUntilFull } from "../../src/observe/disk-outlook.js";
import { planFromText } from "../../src/plan/load-plan.js";

const writer = (bytesPerSecond, more = {}) => ({
  bytesPerSecond,
  retainedBytes: null,
  recordedBytes: 0,
  reserveBytes: 0,
  evicts: false,
  ...more,
});

test.each([
  ["writers add up", [writer(10), writer(40)], 20_000],
  ["a reserve is no room", [writer(10, { reserveBytes: 400 })], 60_000],
  ["below the reserve it is full already", [writer(0, { reserveBytes: 1001 })], 0],
  ["nothing written", [writer(0)], null],
  ["retention that fits", [writer(10, { retainedBytes: 1000 })], null],
  ["retention that does not", [writer(10, { retainedBytes: 1001 })], 100_000],
  ["retention that is mostly on the disk already", [writer(10, { retainedBytes: 5000, recordedBytes: 4500 })], null],
  ["one settles and the other goes on", [writer(100, { retainedBytes: 500 }), writer(10)], 50_000],
  ["eviction", [writer(10, { evicts: true })], null],
])("1,000 free bytes: %s", (_case, writers, expected) => {
  expect(msUntilFull(1000, writers)).toBe(expected);
});

test("a measured rate counts before the recipe's", () => {
  const { plan } = planFromText(
    `version: 1
sources: { tv: { type: udp, port: 0, rate: 1kB/s } }
sinks: { a: { type: file, from: tv, dir: a, rotate: { every: 1m }, keep: { age: 1h } } }`,
    "/srv/tv.yaml",
  );
  expect(fileSinksOf(plan, new Map())).toMatchObject([{ bytesPerSecond: 1000, retainedBytes: 3_600_000 }]);
  expect(fileSinksOf(plan, new Map([["tv", 5]]))).toMatchObject([{ bytesPerSecond: 5, retainedBytes: 18_000 }]);
});
