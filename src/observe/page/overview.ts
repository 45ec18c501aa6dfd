// The run as a whole: its name, its totals and its throughput.
import { humanBytes, humanCount, humanDuration } from "../../formats/human.js";
import { elapsedText, totalLoss } from "../condition.js";
import { RATE_STEP_MS, type Rates } from "../page-data.js";
import type { RunStatus } from "../status.js";
import { type Child, h, type View } from "./dom.js";
import { canvas, curve, roundUpBytes } from "./plots.js";

const SAMPLES_A_MINUTE = 60_000 / RATE_STEP_MS;

export function runView({ recipe, shard, started, time }: RunStatus): Child[] {
  return [
    h("span.recipe", { title: recipe }, recipe),
    shard !== undefined && h("span.tag", `shard ${shard}`),
    h("span.uptime", `up ${elapsedText(started, time)} · ${time.slice(11, 19)} UTC`),
  ];
}

export function totalsView({ sources, sinks, processes }: RunStatus): Child[] {
  const files = sinks.filter(({ type }) => type === "file");
  const lost = totalLoss([...sources, ...sinks]);
  const received = humanBytes(sum(sources, (source) => source.received.bytes));
  const segments = humanCount(
    sum(files, (sink) => sink.segments ?? 0),
    "segment",
  );
  const running = sources.filter(({ state }) => state === "running").length;
  const restarts = humanCount(
    sum(sources, (source) => source.restarts),
    "restart",
  );
  const memory = humanBytes(sum(processes, (process) => process.memory_bytes));
  return [
    tile("Receiving", `${humanBytes(sum(sources, ({ rate }) => rate.bytes))}/s`, `${received} in this run`),
    tile("Writing to disk", `${humanBytes(sum(files, ({ rate }) => rate.bytes))}/s`, `${segments} sealed`),
    tile("Sources running", `${running} of ${sources.length}`, `${restarts} · ${memory} of memory`),
    lost.gaps === 0
      ? tile("Lost", "Nothing", "no gaps in this run")
      : tile(
          "Lost",
          humanCount(lost.gaps, "gap"),
          lost.records > 0 ? `at least ${humanCount(lost.records, "record")}` : "see below",
          ".bad",
        ),
  ];
}

function tile(label: string, value: string, detail: string, tone = ""): View {
  return h(`.card.tile${tone}`, h("h2", label), h("strong", value), h("p", detail));
}

export function throughputView({ received, written, gaps }: Rates): Child[] {
  const width = Math.max(SAMPLES_A_MINUTE, received.length - 1);
  const top = roundUpBytes(1.05 * Math.max(...received, ...written, 1000));
  const losses = gaps.map((count, index) => (count > 0 ? `M${width - (gaps.length - 1) + index} 0V100` : "")).join("");
  const ago = (samples: number) => h("span", `${humanDuration(Math.round(samples) * RATE_STEP_MS)} ago`);
  const key = (name: string, label: string) => h(`span.key.${name}`, label);
  return [
    h(
      ".heading",
      h("h2", "Throughput"),
      h(".legend", key("received", "received"), key("written", "to disk"), key("loss", "loss")),
    ),
    h(
      ".chart",
      h(".scale", ...[top, top / 2, 0].map((value) => h("span", `${humanBytes(value)}/s`))),
      canvas(
        "plot",
        "Bytes a second, received and written to disk",
        width,
        h("path.grid", { d: [0, 50, 100].map((y) => `M0 ${y}H${width}`).join("") }),
        curve("received", received, width, top),
        curve("written", written, width, top),
        h("path.loss", { d: losses }),
      ),
      h(".axis", ago(width), ago(width / 2), h("span", "now")),
    ),
  ];
}

function sum<Item>(items: Item[], amountOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}
