// Each source, with its sinks below it.
import { humanBytes, humanCount } from "../../formats/human.js";
import { type Condition, type Flow, lossText, sinkCondition, sourceCondition } from "../condition.js";
import type { Rates, Storage } from "../page-data.js";
import type { SinkStatus, SourceStatus, Tally } from "../status.js";
import { type Child, h, type View } from "./dom.js";
import { canvas, curve, meter } from "./plots.js";
import { timelineView } from "./timeline.js";

const SPARK_SAMPLES = 60;

export function flowsView(flows: Flow[], rates: Rates, storage: Storage | undefined): Child[] {
  if (flows.length === 0) return [h("p.empty", "No source to show.")];
  const series = new Map(rates.sources);
  const recordings = new Map(storage?.recordings.map((recording) => [recording.sink, recording]));
  return flows.map(({ source, sinks }) =>
    h(
      ".flow",
      sourceRow(source, series.get(source.name) ?? []),
      ...sinks.map((sink) => sinkRow(sink, recordings.get(sink.name))),
    ),
  );
}

function sourceRow(source: SourceStatus, series: number[]): View {
  const recent = series.slice(-SPARK_SAMPLES - 1);
  const line = curve("received", recent, SPARK_SAMPLES, 1.15 * Math.max(1, ...recent));
  const { used, size } = source.buffer;
  const fill = size > 0 ? used / size : 0;
  const counters = Object.entries(source.counters).filter(([, count]) => count > 0);
  const facts = [
    ...(source.restarts > 0 ? [humanCount(source.restarts, "restart")] : []),
    ...counters.map(([name, count]) => `${name.replaceAll("_", " ")}: ${count.toLocaleString("en")}`),
  ];
  return h(
    ".row.source",
    identity(source, sourceCondition(source), source.address),
    h(".picture", canvas("spark", `The last minute's rate of ${source.name}`, SPARK_SAMPLES, line)),
    traffic(source.rate, source.received),
    h(
      ".backlog",
      { title: `${humanBytes(used)} of ${humanBytes(size)}` },
      meter("Buffer fill", fill, fill > 0.5 ? "warn" : "ok"),
      h("small", `buffer ${Math.round(100 * fill)}%`),
    ),
    ...notes(source, source.error),
    facts.length > 0 && h("p.note", facts.join(" · ")),
  );
}

function sinkRow(sink: SinkStatus, recording: Storage["recordings"][number] | undefined): View {
  const clients = sink.clients !== undefined && h("small", humanCount(sink.clients, "client"));
  const reading = h("small", recording?.error ?? "Reading the recording…");
  const timeline = recording?.timeline ? timelineView(recording.timeline) : [reading];
  return h(
    ".row.sink",
    identity(sink, sinkCondition(sink), sink.file?.split("/").at(-1) ?? sink.address, sink.file ?? sink.dir),
    h(".picture", ...(sink.dir === undefined ? [clients] : timeline)),
    traffic(sink.rate, sink.written),
    h(".backlog", h("span", humanBytes(sink.waiting.bytes)), h("small", "waiting")),
    ...notes(sink, sink.error ?? sink.trouble),
  );
}

function identity(
  { name, type }: SourceStatus | SinkStatus,
  { tone, word }: Condition,
  where = "",
  title = where,
): View {
  return h(
    `.identity.${tone}`,
    h(".name", h("strong", { title: name }, name), word !== "running" && h("span.tag", word)),
    h("small", { title }, where.startsWith(`${type}://`) ? where : [type, where].filter(Boolean).join(" · ")),
  );
}

function traffic(rate: Tally, total: Tally): View {
  const title = `${humanCount(Math.round(rate.records), "record")} a second, ${humanCount(total.records, "record")} in all`;
  return h(".traffic", { title }, h("span", `${humanBytes(rate.bytes)}/s`), h("small", humanBytes(total.bytes)));
}

function notes({ lost }: SourceStatus | SinkStatus, error: string | undefined): Child[] {
  return [
    error !== undefined && h("p.note.bad", error),
    ...Object.entries(lost).map(([reason, loss]) => h("p.note.bad", `Lost (${reason}): ${lossText(loss)}`)),
  ];
}
