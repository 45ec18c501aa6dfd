import { setImmediate as turn } from "node:timers/promises";
import { Counter, Gauge, Registry } from "prom-client";
import { totalLoss } from "./condition.js";
import type { Loss, RunStatus, SinkStatus, SourceStatus, Tally } from "./status.js";

export const METRICS_CONTENT_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

type Labels = Record<string, string>;
type Sample = [labels: Labels, value: number];
/** A name that ends in `_total` makes a counter, any other a gauge. */
type Metric = [name: string, help: string, samples: Sample[]];

const SOURCE_STATES: SourceStatus["state"][] = ["starting", "running", "idle", "restarting", "ended", "failed"];
const SINK_STATES: SinkStatus["state"][] = ["starting", "running", "paused", "ended", "failed"];

/** The status in Prometheus' text format. Each scrape has a registry of its own, so removed components vanish. */
export async function metricsText(status: RunStatus): Promise<string> {
  const registry = new Registry();
  const parts: string[] = [];
  for (const [suffix, help, samples] of [...runMetrics(status), ...sourceMetrics(status), ...sinkMetrics(status)]) {
    const [first] = samples;
    if (!first) continue;
    const options = { name: `takeup_${suffix}`, help, labelNames: Object.keys(first[0]), registers: [registry] };
    const metric = suffix.endsWith("_total") ? new Counter(options) : new Gauge(options);
    for (const [labels, value] of samples) metric.inc(labels, value);
    parts.push(await registry.getSingleMetricAsString(options.name));
    // With hundreds of sources the whole takes long enough to delay the replacement of a killed capture.
    await turn();
  }
  return `${parts.join("\n\n")}\n`;
}

function runMetrics({ recipe, shard = "", started, healthy, ready, reload, processes }: RunStatus): Metric[] {
  const only = (value: number | boolean): Sample[] => [[{}, Number(value)]];
  const each = sampler(processes, ({ name }) => ({ process: name }));
  const reloads = (["applied", "rejected"] as const).map((outcome): Sample => [{ outcome }, reload[outcome]]);
  return [
    ["run_info", "The recipe and shard of this run.", [[{ recipe, shard }, 1]]],
    ["start_time_seconds", "When this run started, in seconds since 1970.", only(Date.parse(started) / 1000)],
    ["healthy", "1 if the run has no problems.", only(healthy)],
    ["ready", "1 once every source receives and every listener accepts.", only(ready)],
    ["recipe_in_force", "1 if the recipe on disk is the one that runs.", only(reload.in_force)],
    ["reloads_total", "Reloads, by outcome.", reloads],
    ["process_restarts_total", "Times a capture process was replaced.", each(({ restarts }) => restarts)],
    ["process_memory_bytes", "Resident memory of a capture process.", each(({ memory_bytes }) => memory_bytes)],
  ];
}

function sourceMetrics({ sources }: RunStatus): Metric[] {
  const labelsOf = ({ name }: SourceStatus) => ({ source: name });
  const each = sampler(sources, labelsOf);
  const info = sources.map(({ name, type, process }): Sample => [{ source: name, type, process }, 1]);
  const counters = sources.flatMap(({ name, counters }) =>
    Object.entries(counters).map(([event, count]): Sample => [{ source: name, event }, count]),
  );
  return [
    ["source_info", "The type and process of a source.", info],
    ["source_state", "1 for the state that a source is in.", stateSamples(sources, labelsOf, SOURCE_STATES)],
    ...tallyMetrics("source_received", "that a source has received", each, ({ received }) => received),
    ...lossMetrics("source", "on the way to the buffer", sources, labelsOf),
    ["source_buffer_used_bytes", "Data held for sinks that are behind.", each(({ buffer }) => buffer.used)],
    ["source_buffer_size_bytes", "The most data that can be held for sinks.", each(({ buffer }) => buffer.size)],
    ["source_restarts_total", "Restarts of a source and of its process.", each(({ restarts }) => restarts)],
    ["source_events_total", "What a source has noticed in its stream, such as late datagrams.", counters],
  ];
}

function sinkMetrics({ sinks }: RunStatus): Metric[] {
  const labelsOf = ({ name, from }: SinkStatus) => ({ sink: name, source: from });
  const each = sampler(sinks, labelsOf);
  const info = sinks.map((sink): Sample => [{ ...labelsOf(sink), type: sink.type }, 1]);
  const diskFull = ({ type, disk_full = false }: SinkStatus) => (type === "file" ? disk_full : undefined);
  return [
    ["sink_info", "The type of a sink.", info],
    ["sink_state", "1 for the state that a sink is in.", stateSamples(sinks, labelsOf, SINK_STATES)],
    ...tallyMetrics("sink_received", "that have reached the buffer for a sink", each, ({ received }) => received),
    ...tallyMetrics("sink_written", "that a sink has written", each, ({ written }) => written),
    ...tallyMetrics("sink_skipped", "that a sink has passed over as it was asked to", each, ({ skipped }) => skipped),
    ...lossMetrics("sink", "between the buffer and a sink", sinks, labelsOf),
    ["sink_waiting_records", "Records that a sink has yet to write.", each(({ waiting }) => waiting.records)],
    ["sink_waiting_bytes", "Bytes that a sink has yet to write.", each(({ waiting }) => waiting.bytes)],
    ["sink_in_trouble", "1 while a sink cannot write as it should.", each(({ trouble }) => Boolean(trouble))],
    ["sink_disk_full", "1 while a file sink waits for space.", each(diskFull)],
    ["sink_segments_total", "Segments that a file sink has sealed.", each(({ segments }) => segments)],
    ["sink_clients", "Clients of a serve sink.", each(({ clients }) => clients)],
    ["sink_served_bytes_total", "Bytes sent to all clients of a serve sink.", each(({ bytes_served }) => bytes_served)],
  ];
}

type Sampler<Item> = (read: (item: Item) => number | boolean | undefined) => Sample[];

function sampler<Item>(items: Item[], labelsOf: (item: Item) => Labels): Sampler<Item> {
  return (read) =>
    items.flatMap((item): Sample[] => {
      const value = read(item);
      return value === undefined ? [] : [[labelsOf(item), Number(value)]];
    });
}

function stateSamples<Item extends { state: string }>(
  items: Item[],
  labelsOf: (item: Item) => Labels,
  states: Item["state"][],
): Sample[] {
  return items.flatMap((item) =>
    states.map((state): Sample => [{ ...labelsOf(item), state }, Number(item.state === state)]),
  );
}

function tallyMetrics<Item>(name: string, help: string, each: Sampler<Item>, read: (item: Item) => Tally): Metric[] {
  return [
    [`${name}_records_total`, `Records ${help}.`, each((item) => read(item).records)],
    [`${name}_bytes_total`, `Bytes ${help}.`, each((item) => read(item).bytes)],
  ];
}

function lossMetrics<Item extends { lost: Record<string, Loss> }>(
  kind: string,
  where: string,
  items: Item[],
  labelsOf: (item: Item) => Labels,
): Metric[] {
  const byReason = (unit: keyof Loss) =>
    items.flatMap((item) =>
      Object.entries(item.lost).map(([reason, loss]): Sample => [{ ...labelsOf(item), reason }, loss[unit]]),
    );
  // Without a reason, so that it is there from zero: increase() does not see the first value of a new series.
  const gaps = sampler(items, labelsOf)((item) => totalLoss([item]).gaps);
  return [
    [`${kind}_gaps_total`, `Times that data was lost ${where}, also of unknown size.`, gaps],
    [`${kind}_lost_records_total`, `Records known to be lost ${where}.`, byReason("records")],
    [`${kind}_lost_bytes_total`, `Bytes known to be lost ${where}.`, byReason("bytes")],
  ];
}
