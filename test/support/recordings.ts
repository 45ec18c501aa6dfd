import { expect } from "vitest";
import { numbersIn } from "./datagrams.js";
import { joinedSegments } from "./folders.js";
import { takeup, takeupJson } from "./takeup.js";

/** A recipe that records a loopback port of its own into `out`. */
export function udpToFiles({ source = {}, sink = {} } = {}) {
  return {
    sources: { in: { type: "udp", address: "127.0.0.1", port: 0, ...source } },
    sinks: { out: { type: "file", from: "in", dir: "out", ...sink } },
  };
}

/** Runs of consecutive numbers as `[first, last]`, so that a failure shows what is missing or doubled. */
export function stretchesOf(numbers) {
  const stretches = [];
  for (const number of numbers) {
    if (stretches.at(-1)?.[1] === number - 1) stretches.at(-1)[1] = number;
    else stretches.push([number, number]);
  }
  return stretches;
}

/** The recording holds numbered datagrams 0 to `count - 1` and no other gaps, and it verifies. */
export async function expectExact(dir, count, { size = 1316, gaps = [] } = {}) {
  expect(stretchesOf(numbersIn(joinedSegments(dir), size))).toEqual([[0, count - 1]]);
  expect((await takeupJson(["ls", dir])).gaps).toEqual(gaps);
  expect(await takeup(["verify", dir])).toMatchObject({ exitCode: 0 });
}
