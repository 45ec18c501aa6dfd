import type { FormatName, SegmentFormat } from "./segment-format.js";

const rawFormat: SegmentFormat = {
  extension: undefined,
  missingKeys: () => [],
  cutBytes: (info) => info.cutBytes ?? 1,
  cutsAtGaps: false,
  header: () => Buffer.alloc(0),
};

const formats: Partial<Record<FormatName, SegmentFormat>> = { raw: rawFormat };

export function segmentFormat(name: FormatName): SegmentFormat {
  const format = formats[name];
  if (!format) throw new Error(`the ${name} format cannot be written`);
  return format;
}
