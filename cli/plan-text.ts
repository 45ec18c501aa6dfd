import { humanBytes, humanCount, humanDuration } from "../src/formats/human.js";
import { placeOf, rateText, settingTexts } from "../src/plan/describe.js";
import { type Forecast, forecastPlan } from "../src/plan/forecast.js";
import type { Action, Plan, SinkPlan, SourcePlan } from "../src/plan/plan.js";
import { processesOf } from "../src/plan/processes.js";

const WIDTH = 110;

export function planText(plan: Plan, weakerGuarantees: string[]): string {
  const processes = processesOf(plan);
  const forecasts = new Map(forecastPlan(plan).map((forecast) => [forecast.sink, forecast]));
  const sinks = plan.sources.flatMap((source) => source.sinks).length;
  const processCount = `${processes.size} capture process${processes.size === 1 ? "" : "es"}`;
  const lines = [
    `${plan.recipe}: ${humanCount(plan.sources.length, "source")} and ${humanCount(sinks, "sink")} in ${processCount}`,
  ];
  for (const [process, sources] of processes) {
    lines.push("", `process ${process}`);
    for (const source of sources) {
      lines.push(...componentLines("source", source, "  "));
      for (const sink of source.sinks) {
        lines.push(...componentLines("sink", sink, "    "));
        const forecast = forecasts.get(sink.name);
        if (forecast) lines.push(...forecastLines(forecast, source).map((line) => `        forecast: ${line}`));
      }
    }
  }
  if (weakerGuarantees.length > 0) {
    lines.push("", "This host takes the portable path, on which:", ...weakerGuarantees.map((line) => `  - ${line}`));
  }
  return lines.join("\n");
}

function componentLines(kind: string, { name, settings }: SourcePlan | SinkPlan, indent: string): string[] {
  const rows: string[] = [];
  for (const [key, text] of settingTexts(settings)) {
    if (key === "type" || key === "from" || key === "process") continue;
    const joined = `${rows.at(-1)}  ${key}: ${text}`;
    if (rows.length > 0 && joined.length <= WIDTH - indent.length) rows[rows.length - 1] = joined;
    else rows.push(`${key}: ${text}`);
  }
  return [`${indent}${kind} ${name}: ${placeOf(settings)}`, ...rows.map((row) => `${indent}    ${row}`)];
}

function forecastLines(forecast: Forecast, source: SourcePlan): string[] {
  const {
    bytes_per_second: rate,
    files_per_hour,
    file_bytes,
    retained_bytes,
    retained_seconds,
    ride_out_seconds,
  } = forecast;
  if (rate === null) return [`add the expected rate to source ${source.name}, such as rate: 8Mbit/s`];
  const perHour = files_per_hour && Number(files_per_hour.toPrecision(3));
  const files = perHour
    ? `, in ${perHour} file${perHour === 1 ? "" : "s"} an hour of ${humanBytes(file_bytes ?? 0)}`
    : "";
  const rideOut = humanDuration((ride_out_seconds ?? 0) * 1000);
  return [
    `at ${rateText(rate)}, ${humanBytes(rate * 3600)} an hour${files}`,
    retained_bytes === null
      ? `no size at which retention settles: it grows by ${humanBytes(rate * 86_400)} a day`
      : `retention settles at ${humanBytes(retained_bytes)}, which reaches back ${humanDuration((retained_seconds ?? 0) * 1000)}`,
    `the buffer rides out a full disk for ${rideOut}; then ${source.settings.type === "udp" ? "data is lost, and counted" : "the source waits"}`,
  ];
}

const MARKS = { add: "+", remove: "-", update: "~", replace: "!", move: ">" };

/** What a reload would do, with the old and new value of each key that changes. */
export function diffText(actions: Action[], before: Plan, after: Plan): string {
  if (actions.length === 0) return "No changes: a reload would do nothing.";
  const [old, wanted] = [componentsOf(before), componentsOf(after)];
  const lines = actions.flatMap(({ action, kind, name, fields }) => {
    const [from, to] = [old.get(`${kind} ${name}`), wanted.get(`${kind} ${name}`)];
    const shown = action === "remove" ? from : to;
    const [a, b] = [from, to].map((component) => component && settingTexts(component.settings));
    const changes = fields.map((key) => `    ${key}: ${a?.get(key) ?? "(not set)"} -> ${b?.get(key) ?? "(not set)"}`);
    return [`${MARKS[action]} ${action} ${kind} ${name}: ${shown && placeOf(shown.settings)}`, ...changes];
  });
  const touched = new Set(actions.map(({ kind, name }) => `${kind} ${name}`));
  const untouched = [...wanted.keys()].filter((id) => !touched.has(id)).length;
  return [
    ...lines,
    "",
    `${humanCount(actions.length, "change")}; ${untouched} of ${wanted.size} sources and sinks keep their settings.`,
  ].join("\n");
}

function componentsOf({ sources }: Plan): Map<string, SourcePlan | SinkPlan> {
  const components = new Map<string, SourcePlan | SinkPlan>();
  for (const source of sources) {
    components.set(`source ${source.name}`, source);
    for (const sink of source.sinks) components.set(`sink ${sink.name}`, sink);
  }
  return components;
}
