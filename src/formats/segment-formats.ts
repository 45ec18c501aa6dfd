import { dadaFormat } from "./dada/dada-format.js";
import { filterbankFormat } from "./filterbank/filterbank-format.js";
import { pcapFormat } from "./pcap/pcap-format.js";
import { refuseHeader } from "./segment-facts.js";
import type { FormatName, SegmentFormat } from "./segment-format.js";
import { sigmfFormat } from "./sigmf/sigmf-format.js";
import { wavFormat } from "./wav/wav-format.js";

const rawFormat: SegmentFormat = {
  extension: undefined,
  cutsAtGaps: false,
  missingKeys: () => [],
  refusal: (_info, header) => refuseHeader("raw", header),
  cutBytes: (info) => info.cutBytes ?? 1,
  header: () => Buffer.alloc(0),
};

const formats: Record<FormatName, SegmentFormat> = {
  raw: rawFormat,
  pcap: pcapFormat,
  sigmf: sigmfFormat,
  dada: dadaFormat,
  filterbank: filterbankFormat,
  wav: wavFormat,
};

export function segmentFormat(name: FormatName): SegmentFormat {
  return formats[name];
}
