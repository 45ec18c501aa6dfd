import { humanBytes, humanCount } from "../src/formats/human.js";
import type { Loss, RunStatus, SinkStatus, Tally } from "../src/observe/status.js";
import type { RunEvent } from "../src/supervisor/run.js";

export function hasFailed({ sources, sinks }: RunStatus): boolean {
  return [...sources, ...sinks].some(({ state }) => state === "failed");
}

/** The last event of a run: what was recorded, and what was lost. */
export function summaryEvent(status: RunStatus): RunEvent {
  const { sources, sinks, time } = status;
  const lines = sources.flatMap(({ name, received, lost, state, error }) => [
    [`${name}: received ${amount(received)}`, ...losses(lost), ...failure(state, error)].join("; "),
    ...sinks.filter(({ from }) => from === name).map((sink) => `  ${sinkLine(sink)}`),
  ]);
  const lostAny = [...sources, ...sinks].some(({ lost }) => Object.keys(lost).length > 0);
  const level = hasFailed(status) ? "error" : lostAny ? "warn" : "info";
  const verdict = { error: "finished with failures", warn: "finished with losses", info: "finished, nothing lost" }[
    level
  ];
  return { time, level, event: "summary", sources, sinks, message: [verdict, ...lines].join("\n") };
}

function sinkLine({ name, written, skipped, lost, segments, dir, state, error }: SinkStatus): string {
  const where =
    dir === undefined ? "" : ` to ${segments === undefined ? "" : `${humanCount(segments, "file")} in `}${dir}`;
  const left = skipped.records > 0 ? [`skipped ${amount(skipped)}`] : [];
  return [`${name}: wrote ${amount(written)}${where}`, ...left, ...losses(lost), ...failure(state, error)].join("; ");
}

function amount({ records, bytes }: Tally): string {
  // In a plain byte stream each byte is a record.
  if (records === bytes) return humanBytes(bytes);
  return `${humanCount(records, "record")}${bytes > 0 ? ` (${humanBytes(bytes)})` : ""}`;
}

function losses(lost: Record<string, Loss>): string[] {
  return Object.entries(lost).map(([reason, loss]) => {
    const size = loss.records + loss.bytes > 0 ? amount(loss) : "an unknown amount";
    return `lost ${size} in ${humanCount(loss.gaps, "gap")} (${reason})`;
  });
}

function failure(state: string, error: string | undefined): string[] {
  return state === "failed" ? [`failed: ${error}`] : [];
}
