// The cost of a rotation at the start of a recording, and after 100,000 segments.
import { join } from "node:path";
import { row, scratchDir, smoke, startTakeup } from "../harness.mjs";

const [SPAN, TOTAL] = smoke ? [100, 600] : [1000, 100_000];

export async function run() {
  for (const [label, keep] of [
    ["keeping all", {}],
    ["keeping half", { files: TOTAL / 2 }],
  ]) {
    const dir = scratchDir();
    const takeup = await startTakeup(
      {
        sources: { in: { type: "generate", size: 64, count: TOTAL + 2 * SPAN } },
        sinks: { out: { type: "file", from: "in", dir: join(dir, "out"), rotate: { records: 1 }, keep } },
      },
      { dir },
    );
    const exitCode = await takeup.exited;
    const times = takeup.events.filter(({ event }) => event === "segment.sealed").map(({ time }) => Date.parse(time));
    if (exitCode !== 0 || times.length !== TOTAL + 2 * SPAN)
      throw new Error(`only ${times.length} segments were sealed`);
    const microsFrom = (first) => [((times[first + SPAN] - times[first]) * 1000) / SPAN];
    // Retention's own cost sets in halfway, so that row compares the start of the second half with its end.
    const early = keep.files ? keep.files + SPAN : SPAN;
    const results = { [`after ${TOTAL}`]: microsFrom(TOTAL), [`after ${early}`]: microsFrom(early) };
    row(`One rotation on tmpfs, ${label}`, "µs", results, { atMost: 1.5 });
  }
}
