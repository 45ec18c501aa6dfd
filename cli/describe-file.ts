import { formatFlow } from "../src/formats/addresses.js";
import { humanBytes, humanCount, humanDuration } from "../src/formats/human.js";
import { endOf, type Warn } from "../src/formats/payload-layout.js";
import type { CaptureFormat } from "../src/formats/pcap/read-capture.js";
import type { Gap } from "../src/formats/records.js";
import { formatInstant, type Instant } from "../src/formats/time.js";
import { surveyFile } from "../src/sources/file/capture-file.js";
import { openHeader, type PayloadFile } from "../src/sources/file/data-file.js";
import { printable } from "../src/system/printable.js";
import { describeFrames } from "./describe-frames.js";

type Description = Record<string, unknown>;
type FlowDescription = Awaited<ReturnType<typeof describeCapture>>["flows"][number];

/** Prints what a single file holds. Warnings go to standard error, and into the JSON. */
export async function describeFile(path: string, { json }: { json?: boolean | undefined }): Promise<void> {
  const warnings: string[] = [];
  const warn = (warning: string) => {
    warnings.push(warning);
    process.stderr.write(`takeup: warning: ${printable(warning)}\n`);
  };
  const file = await openHeader(path, { warn, mayLackData: true });
  const description = typeof file === "string" ? await describeCapture(path, file, warn) : await describePayload(file);
  const text = json
    ? JSON.stringify({ ...description, warnings }, null, 2)
    : linesOf(description).map(printable).join("\n");
  process.stdout.write(`${text}\n`);
}

async function describeCapture(path: string, format: CaptureFormat, warn: Warn) {
  const { survey } = await surveyFile(path, format, { warn });
  if (survey.hasMoreFlows) warn(`${path}: only its first ${humanCount(survey.flows.length, "flow")} are listed`);
  const flows = survey.flows.map((flow) => ({ ...flow, start: timeText(flow.start), end: timeText(flow.end) }));
  return {
    path,
    format,
    packets: survey.packets,
    records: flows.reduce((sum, { records }) => sum + records, 0),
    bytes: flows.reduce((sum, { bytes }) => sum + bytes, 0),
    flows,
  };
}

async function describePayload(file: PayloadFile): Promise<Description> {
  const { path, format, bytes, info } = file;
  if (format === "raw") return { path, format, bytes, ...(await describeFrames(path)) };
  const { samples, sampleBytes, bytesPerSecond } = info;
  return {
    path,
    format,
    bytes,
    header_bytes: file.extents[0]?.start ?? null,
    samples: sampleBytes ? bytes / sampleBytes : null,
    sample_type: samples?.type ?? null,
    sample_bytes: sampleBytes ?? null,
    sample_rate: samples?.rate ?? (bytesPerSecond && sampleBytes ? bytesPerSecond / sampleBytes : null),
    channels: samples?.channels ?? null,
    seconds: bytesPerSecond ? bytes / bytesPerSecond : null,
    start: timeText(file.start),
    end: timeText(endOf(file)),
    gaps: file.stretches.flatMap(({ gap }) => gap ?? []),
    header: file.fields,
  };
}

function timeText(time: Instant | undefined): string | null {
  return time === undefined ? null : formatInstant(time);
}

/** A row for each fact that is known, and a block for each of the longer ones. */
function linesOf({ flows, gaps, header, ...facts }: Description): string[] {
  const known = Object.entries(facts).filter(([, value]) => value !== null && String(value) !== "");
  const block = (title: string, rows: string[][]) => (rows.length > 0 ? ["", title, ...aligned(rows, "  ")] : []);
  return [
    ...aligned(known.map(([key, value]) => factRow(key, value))),
    ...block("flows", ((flows ?? []) as FlowDescription[]).map(flowRow)),
    ...block("gaps", ((gaps ?? []) as Gap[]).map(gapRow)),
    ...block(
      "header",
      Object.entries(header ?? {}).map(([key, value]) => [key, String(value)]),
    ),
  ];
}

function factRow(key: string, value: unknown): string[] {
  if (key === "seconds") return ["duration", humanDuration(Number(value) * 1000)];
  if (key === "bytes")
    return ["payload", `${value} bytes${Number(value) >= 1024 ? ` (${humanBytes(Number(value))})` : ""}`];
  return [key.replaceAll("_", " "), Array.isArray(value) ? value.join(", ") : String(value)];
}

function flowRow(flow: FlowDescription): string[] {
  const { records, bytes, start, end, incomplete } = flow;
  const span =
    start && end ? `from ${start} for ${humanDuration(Math.max(0, Date.parse(end) - Date.parse(start)))}` : "";
  return [
    formatFlow(flow),
    humanCount(records, "datagram"),
    humanBytes(bytes),
    span,
    incomplete ? `${incomplete} incomplete` : "",
  ];
}

function gapRow({ reason, bytes, start }: Gap): string[] {
  return [reason, bytes === null ? "size unknown" : humanBytes(bytes), start ?? ""];
}

function aligned(rows: string[][], indent = ""): string[] {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return rows.map((row) =>
    `${indent}${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ")}`.trimEnd(),
  );
}
