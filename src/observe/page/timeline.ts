// A recording's segments and gaps along its own span of time.
import { humanBytes, humanCount } from "../../formats/human.js";
import type { Span, Timeline } from "../page-data.js";
import { type Child, h } from "./dom.js";
import { canvas } from "./plots.js";

const WIDTH = 1000;
const NARROWEST = 6;
const DAY_MS = 86_400_000;

export function timelineView(timeline: Timeline): Child[] {
  const { from, until, segments, gaps, segmentCount, gapCount, bytes } = timeline;
  if (segments.length + gaps.length === 0) return [h("small", "Nothing recorded yet")];

  const scale = WIDTH / Math.max(1, until - from);
  const block = (kind: string, span: Span, text: string) => {
    const width = Math.max(NARROWEST, (span.until - span.from) * scale);
    const x = Math.min(WIDTH - width, (span.from - from) * scale);
    const title = h("title", `${text}\n${timeText(span.from, true)} to ${timeText(span.until, true)} UTC`);
    return h(`rect.${kind}`, { x: x.toFixed(1), width: width.toFixed(1), height: 100 }, title);
  };
  const blocks = [
    ...segments.map((span) =>
      block(span.state, span, `${humanCount(span.count, `${span.state} segment`)}, ${humanBytes(span.bytes)}`),
    ),
    ...gaps.map((span) => {
      const records = span.records > 0 ? `, ${humanCount(span.records, "record")}` : "";
      return block("gap", span, `${humanCount(span.count, "gap")} (${span.reasons.join(", ")})${records}`);
    }),
  ];
  const counts = [humanCount(segmentCount, "segment"), humanBytes(bytes), gapCount > 0 && humanCount(gapCount, "gap")];
  const summary = counts.filter(Boolean).join(" · ");
  const dated = until - from > DAY_MS || Date.now() - from > DAY_MS;
  return [
    canvas("timeline", summary, WIDTH, ...blocks),
    h(
      ".axis",
      h("span", timeText(from, dated).slice(0, 16)),
      h("span", summary),
      h("span", timeText(until, dated).slice(0, 16)),
    ),
  ];
}

function timeText(ms: number, dated: boolean): string {
  return new Date(ms)
    .toISOString()
    .slice(dated ? 0 : 11, 19)
    .replace("T", " ");
}
