import { humanBytes, humanCount } from "../src/formats/human.js";
import {
  elapsedText,
  type Flow,
  flowsOf,
  inForceText,
  lossText,
  problemsFirst,
  sinkCondition,
  sourceCondition,
  totalLoss,
} from "../src/observe/condition.js";
import type { Loss, RunStatus, SinkStatus, SourceStatus, Tally } from "../src/observe/status.js";
import { printable } from "../src/system/printable.js";

const HEADINGS = {
  name: "NAME",
  type: "TYPE",
  state: "STATE",
  rate: "RATE",
  recordRate: "REC/S",
  total: "TOTAL",
  records: "RECORDS",
  buffer: "BUFFER",
  lost: "LOST",
  restarts: "RESTARTS",
};
type Column = keyof typeof HEADINGS;
type Cells = Record<Column, string>;

const LEFT_ALIGNED: Column[] = ["name", "type", "state"];
/** What a narrow terminal does without, in this order. */
const SPARE: Column[] = ["recordRate", "records", "type"];

interface Row {
  cells: Cells;
  /** The address or the open file. */
  where: string | undefined;
  notes: string[];
}

/** What `takeup status` prints. The table is laid out for that many columns of a terminal; no text is cut. */
export function statusText(status: RunStatus, columns = Number.POSITIVE_INFINITY): string {
  const table = tableLines(problemsFirst(flowsOf(status)), columns);
  return `${[...headLines(status), ...reasonLines(status), "", ...table].join("\n")}\n`;
}

/** The run as a whole, in three lines. */
export function headLines(status: RunStatus): string[] {
  const { reload, problems, state, time } = status;
  const health = status.healthy ? "Healthy" : `UNHEALTHY (${humanCount(problems.length, "problem")})`;
  const activity = state === "running" ? "running for" : `${state} after`;
  const rate = status.sources.reduce((sum, source) => sum + source.rate.bytes, 0);
  const parts = `${humanCount(status.sources.length, "source")}, ${humanCount(status.sinks.length, "sink")}`;
  const reloads = reload.last ? ` Reloads: ${reload.applied} applied, ${reload.rejected} rejected.` : "";
  return [
    printable(`${status.recipe} (${status.shard ? `shard ${status.shard}, ` : ""}pid ${status.pid})`),
    `${health}, ${activity} ${elapsedText(status.started, time)}: ${parts}, ${humanBytes(rate)}/s in.`,
    inForceText(reload) + reloads,
  ];
}

/** The problems, and why the last reload was rejected while that still matters. */
export function reasonLines({ problems, reload, time }: RunStatus): string[] {
  const lines = problems.flatMap((problem) => indented(problem, "  ! "));
  if (reload.last?.outcome !== "rejected" || reload.in_force) return lines;
  const reasons = reload.last.reasons.flatMap((reason) => indented(reason, "    "));
  return [...lines, `  Rejected ${elapsedText(reload.last.time, time)} ago:`, ...reasons];
}

/** A line of headings, then each source with its sinks below it. */
export function tableLines(flows: Flow[], columns: number): string[] {
  const rows = flows.flatMap(({ source, sinks }) => [sourceRow(source), ...sinks.map(sinkRow)]);
  const widthOf = (key: Column) => Math.max(HEADINGS[key].length, ...rows.map(({ cells }) => cells[key].length));
  let layout = (Object.keys(HEADINGS) as Column[]).map((key) => ({ key, width: widthOf(key) }));
  const lineOf = (cells: Cells) =>
    layout
      .map(({ key, width }) => (LEFT_ALIGNED.includes(key) ? cells[key].padEnd(width) : cells[key].padStart(width)))
      .join("  ");
  for (const spare of SPARE) {
    if (lineOf(HEADINGS).length > columns) layout = layout.filter(({ key }) => key !== spare);
  }

  const room = columns - lineOf(HEADINGS).length - 2;
  const whereFits = rows.every(({ where = "" }) => printable(where).length <= room) && room >= "WHERE".length;
  const body = rows.flatMap(({ cells, where, notes }) => [
    `${lineOf(cells)}  ${whereFits ? printable(where ?? "") : ""}`.trimEnd(),
    ...(where && !whereFits ? [`      ${printable(where)}`] : []),
    ...notes.flatMap((note) => indented(note, "      ")),
  ]);
  return [lineOf(HEADINGS) + (whereFits ? "  WHERE" : ""), ...body];
}

function sourceRow(source: SourceStatus): Row {
  const { buffer, expected_bytes, received } = source;
  const counters = Object.entries(source.counters).filter(([, count]) => count > 0);
  return {
    cells: {
      ...trafficCells(source, received),
      name: printable(source.name),
      state: sourceCondition(source).word,
      buffer: `${buffer.size > 0 ? Math.round((100 * buffer.used) / buffer.size) : 0}%`,
      restarts: grouped(source.restarts),
    },
    where: source.address,
    notes: [
      source.error,
      expected_bytes ? `${humanBytes(received.bytes)} of ${humanBytes(expected_bytes)} read` : undefined,
      ...lossNotes(source.lost),
      counters.map(([name, count]) => `${name}: ${grouped(count)}`).join("; "),
    ].filter(isText),
  };
}

function sinkRow(sink: SinkStatus): Row {
  const clients = sink.clients === undefined ? "" : ` (${humanCount(sink.clients, "client")})`;
  return {
    cells: {
      ...trafficCells(sink, sink.written),
      name: `  ${printable(sink.name)}`,
      state: sinkCondition(sink).word,
      buffer: humanBytes(sink.waiting.bytes),
      restarts: "",
    },
    where: sink.file ?? sink.dir ?? (sink.address && sink.address + clients),
    notes: [
      sink.error ?? sink.trouble,
      ...lossNotes(sink.lost),
      sink.skipped.bytes > 0 ? `skipped: ${humanBytes(sink.skipped.bytes)}` : undefined,
    ].filter(isText),
  };
}

function trafficCells(component: SourceStatus | SinkStatus, total: Tally) {
  const lost = totalLoss([component]);
  return {
    type: component.type,
    rate: `${humanBytes(component.rate.bytes)}/s`,
    recordRate: grouped(component.rate.records),
    total: humanBytes(total.bytes),
    records: grouped(total.records),
    lost: lost.records === 0 && lost.gaps > 0 ? "?" : grouped(lost.records),
  };
}

function lossNotes(lost: Record<string, Loss>): string[] {
  return Object.entries(lost).map(([reason, loss]) => `lost (${reason}): ${lossText(loss)}`);
}

/** Later lines stay indented, so that users' text cannot pass for a row. */
function indented(text: string, prefix: string): string[] {
  const lines = text.trimEnd().split("\n");
  return lines.map((line, index) => (index === 0 ? prefix : " ".repeat(prefix.length)) + printable(line));
}

const GROUPED = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function grouped(count: number): string {
  return GROUPED.format(count);
}

function isText(text: string | undefined): text is string {
  return Boolean(text);
}
