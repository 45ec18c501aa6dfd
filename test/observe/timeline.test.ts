import { expect, test } from "vitest";
import { recordingSpans, timelineOf } from "../../src/observe/survey/timeline.js";

const time = (seconds) => new Date(1000 * seconds).toISOString();
const segment = (number, state = "sealed") => ({
  state,
  start: time(10 * number),
  end: time(10 * number + 9),
  bytes: 100,
  firstRecord: 5 * number,
});
const gap = (record, more = {}) => ({
  reason: "kernel",
  records: 2,
  bytes: null,
  start: null,
  end: null,
  record,
  ...more,
});

test("100,000 segments and their gaps come down to the cells asked for, with every one counted", () => {
  const allSegments = Array.from({ length: 100_000 }, (_, number) => segment(number));
  const gaps = allSegments.map(({ firstRecord }) => gap(firstRecord + 1));
  const timeline = timelineOf(recordingSpans({ allSegments, gaps, start: { record: 0 } }), 50);
  expect(timeline).toMatchObject({ from: 0, until: 999_999_000, segmentCount: 100_000, gapCount: 100_000, bytes: 1e7 });
  expect([timeline.segments.length, timeline.gaps.length]).toEqual([50, 50]);
  expect(timeline.gaps.reduce((sum, { records }) => sum + records, 0)).toBe(200_000);
});

test("shows losses in their place, but neither what was skipped nor what retention has passed", () => {
  const allSegments = [segment(1, "gone"), segment(2), segment(3, "open")];
  const gaps = [
    gap(2),
    gap(7, { skipped: true }),
    gap(12),
    gap(15, { reason: "downtime", start: time(29), end: time(30) }),
  ];
  const timeline = timelineOf(recordingSpans({ allSegments, gaps, start: { record: 5 } }), 100);
  expect(timeline.segments.map(({ state }) => state)).toEqual(["gone", "sealed", "open"]);
  expect(timeline).toMatchObject({ segmentCount: 2, bytes: 200 });
  expect(timeline.gaps).toEqual([
    { from: 29_000, until: 30_000, count: 2, records: 4, reasons: ["kernel", "downtime"] },
  ]);
});
