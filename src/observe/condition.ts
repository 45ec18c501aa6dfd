// How a status reads to a person. The terminal and the browser both load this, so it uses nothing of Node's.
import { humanBytes, humanCount, humanDuration } from "../formats/human.js";
import type { Loss, ReloadStatus, RunStatus, SinkStatus, SourceStatus } from "./status.js";

/** `off`: not moving data, and not meant to. */
export type Tone = "bad" | "warn" | "ok" | "off";

export interface Condition {
  tone: Tone;
  word: string;
}

/** A source with its sinks. */
export interface Flow {
  source: SourceStatus;
  sinks: SinkStatus[];
}

const SOURCE_TONES: Record<SourceStatus["state"], Tone> = {
  starting: "warn",
  running: "ok",
  idle: "warn",
  restarting: "warn",
  ended: "off",
  failed: "bad",
};

const SINK_TONES: Record<SinkStatus["state"], Tone> = {
  starting: "warn",
  running: "ok",
  paused: "warn",
  ended: "off",
  failed: "bad",
};

export function sourceCondition({ state }: SourceStatus): Condition {
  return { tone: SOURCE_TONES[state], word: state };
}

export function sinkCondition({ state, disk_full, trouble, standby }: SinkStatus): Condition {
  if (state !== "running") return { tone: SINK_TONES[state], word: state };
  if (disk_full) return { tone: "bad", word: "disk full" };
  if (trouble) return { tone: "bad", word: "in trouble" };
  return standby ? { tone: "off", word: "standby" } : { tone: "ok", word: "running" };
}

export function flowsOf({ sources, sinks }: RunStatus): Flow[] {
  const flows = new Map<string, Flow>(sources.map((source) => [source.name, { source, sinks: [] }]));
  for (const sink of sinks) flows.get(sink.from)?.sinks.push(sink);
  return [...flows.values()];
}

const NATURAL_ORDER = new Intl.Collator("en", { numeric: true });

/** Failures, then warnings, then whatever has lost data, then the rest; each group by name. */
export function problemsFirst(flows: Flow[]): Flow[] {
  return flows
    .map((flow) => ({ flow, urgency: urgencyOf(flow) }))
    .sort((a, b) => b.urgency - a.urgency || NATURAL_ORDER.compare(a.flow.source.name, b.flow.source.name))
    .map(({ flow }) => flow);
}

function urgencyOf({ source, sinks }: Flow): number {
  const tones = [sourceCondition(source), ...sinks.map(sinkCondition)].map(({ tone }) => tone);
  if (tones.includes("bad")) return 3;
  if (tones.includes("warn")) return 2;
  return totalLoss([source, ...sinks]).gaps > 0 ? 1 : 0;
}

/** Whether each word of the filter occurs in a name, type, state or address of the flow. */
export function flowMatches({ source, sinks }: Flow, filter: string): boolean {
  const text = [
    [source.name, source.type, source.address, sourceCondition(source).word],
    ...sinks.map((sink) => [sink.name, sink.type, sink.address, sinkCondition(sink).word]),
  ]
    .flat()
    .join(" ")
    .toLowerCase();
  return filter
    .toLowerCase()
    .split(" ")
    .every((word) => text.includes(word));
}

export function totalLoss(components: { lost: Record<string, Loss> }[]): Loss {
  const total = { gaps: 0, records: 0, bytes: 0 };
  for (const loss of components.flatMap(({ lost }) => Object.values(lost))) {
    total.gaps += loss.gaps;
    total.records += loss.records;
    total.bytes += loss.bytes;
  }
  return total;
}

/** `12 records, 15.4 KiB in 2 gaps`, with only what is known. */
export function lossText({ gaps, records, bytes }: Loss): string {
  const known = [records > 0 && humanCount(records, "record"), bytes > 0 && humanBytes(bytes)].filter(Boolean);
  const inGaps = humanCount(gaps, "gap");
  return known.length > 0 ? `${known.join(", ")} in ${inGaps}` : `${inGaps} of unknown size`;
}

/** Between two ISO 8601 times, in whole seconds. */
export function elapsedText(from: string, until: string): string {
  const seconds = Math.floor((Date.parse(until) - Date.parse(from)) / 1000);
  return seconds > 0 ? humanDuration(seconds * 1000) : "0s";
}

export function inForceText({ in_force }: ReloadStatus): string {
  return in_force ? "The recipe on disk is in force." : "The recipe on disk is NOT in force: an earlier one runs.";
}
