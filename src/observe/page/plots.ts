// Small SVG drawings that stretch to the box they are given.
import type { Tone } from "../condition.js";
import { type Child, h, type View } from "./dom.js";

const HEIGHT = 100;

/** A drawing whose coordinates run from 0 to `width`, and from 0 to 100 downwards. */
export function canvas(name: string, label: string, width: number, ...shapes: Child[]): View {
  const attributes = {
    viewBox: `0 0 ${width} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  };
  return h(`svg.${name}`, attributes, ...shapes);
}

/** A line with the area below it. The series ends at `width`, with one unit a sample. */
export function curve(name: string, series: number[], width: number, top: number): Child {
  if (series.length < 2) return undefined;
  const left = width - (series.length - 1);
  const points = series.map((value, index) => `${left + index},${(HEIGHT * (1 - value / top)).toFixed(1)}`).join(" ");
  return h(
    `g.${name}`,
    h("polygon", { points: `${left},${HEIGHT} ${points} ${width},${HEIGHT}` }),
    h("polyline", { points }),
  );
}

export function meter(label: string, fraction: number, tone: Tone): View {
  const width = Math.ceil(100 * Math.min(1, fraction));
  return canvas(`meter.${tone}`, label, 100, h("rect", { width, height: HEIGHT }));
}

/** The least round number of bytes, such as 4 MiB or 600 KiB, that is no less. */
export function roundUpBytes(bytes: number): number {
  const unit = 1024 ** Math.floor(Math.log2(Math.max(1, bytes)) / 10);
  const round = [1, 10, 100].flatMap((decade) => [2, 3, 4, 6, 8, 10].map((step) => step * decade));
  return unit * (round.find((count) => count * unit >= bytes) ?? 1024);
}
