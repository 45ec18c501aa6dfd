import { quoted } from "../format-error.js";
import { formatMjd } from "../mjd.js";
import { commonMultiple } from "../payload-layout.js";
import {
  bytesSinceOrigin,
  checkWritable,
  firstSampleTime,
  firstStretch,
  type HeaderSetting,
  originHeader,
  ownMeta,
  streamStartOf,
  type UnnamedFacts,
  without,
} from "../segment-facts.js";
import type { SegmentFormat } from "../segment-format.js";
import type { Meta, StreamInfo } from "../stream-info.js";
import { formatInstant, type Instant } from "../time.js";
import {
  BadField,
  COMPONENT_TYPES,
  headerText,
  MAX_HEADER_BYTES,
  observationStart,
  parseFields,
  sampleInfo,
  USUAL_HEADER_BYTES,
  wholeNumberOf,
  wordOf,
} from "./dada-header.js";
import { KEY, withFields } from "./dada-text.js";

const START_KEYS = ["UTC_START", "MJD_START", "PICOSECONDS"];
const COUNTED_KEYS = ["FILE_NUMBER", "FILE_SIZE"];
const BLANK = "HEADER       DADA\nHDR_VERSION  1.0\nHDR_SIZE     4096";

export const dadaFormat: SegmentFormat = {
  extension: ".dada",
  cutsAtGaps: true,

  defaultName(facts) {
    const { UTC_START, OBS_OFFSET } = placeOf(facts);
    return `${UTC_START}_${String(OBS_OFFSET).padStart(16, "0")}.${String(facts.index).padStart(6, "0")}.dada`;
  },

  missingKeys(info, header) {
    const { fields } = layered(info, header);
    if (wordOf(fields, "BYTES_PER_SECOND")) return [];
    if (info.samples && !wordOf(fields, "TSAMP")) return ["samples.rate"];
    return ["NBIT", "TSAMP"].filter((key) => !wordOf(fields, key)).map((key) => `header.${key}`);
  },

  refusal(info, header) {
    const badKey = Object.keys(header.keys).find((key) => !KEY.test(key));
    if (badKey !== undefined) return `${quoted(badKey)} cannot be a DADA key: use letters, digits and underscores`;
    const counted = COUNTED_KEYS.find((key) => key in header.keys);
    if (counted) return `header.${counted} is counted for each file: remove it, and use first_index or rotate.size`;
    const { fields } = layered(info, header);
    if (info.samples && !wordOf(fields, "NBIT")) {
      return (
        `DADA holds i8, i16_le or f32_le samples, not ${info.samples.type}: ` +
        "use the sigmf format, or set header.NBIT if your reader knows the type"
      );
    }
    try {
      sampleInfo(fields);
      observationStart(fields);
      wholeNumberOf(fields, "OBS_OFFSET", 0);
      wholeNumberOf(fields, "HDR_SIZE", 16, MAX_HEADER_BYTES);
      return undefined;
    } catch (error) {
      if (error instanceof BadField)
        return `in the DADA header, ${error.message}, not ${quoted(String(fields[error.key]))}`;
      throw error;
    }
  },

  cutBytes: (info, header) =>
    commonMultiple(info.cutBytes ?? 1, sampleInfo(layered(info, header).fields).cutBytes ?? 1),

  bytesPerSecond: (info, header) => sampleInfo(layered(info, header).fields).bytesPerSecond,

  header(facts) {
    checkWritable("dada", dadaFormat, facts);
    const { text, fields } = layered(facts.info, facts.header);
    const own: Meta = { ...without(fields, START_KEYS), ...placeOf(facts), FILE_NUMBER: facts.index };
    if ("FILE_NAME" in fields) own.FILE_NAME = facts.fileName;
    if ("PICOSECONDS" in parseFields(text)) own.PICOSECONDS ??= 0;
    if ("OBS_OVERLAP" in fields) own.OBS_OVERLAP = 0;
    const render = (HDR_SIZE: number, FILE_SIZE: number) => withFields(text, { ...own, HDR_SIZE, FILE_SIZE });
    // Measured with the longest sizes, so that the length is the same when the segment is sealed.
    const needed = render(MAX_HEADER_BYTES, Number.MAX_SAFE_INTEGER).length + 1;
    const asked = wholeNumberOf(fields, "HDR_SIZE", 16) ?? USUAL_HEADER_BYTES;
    const header = Buffer.alloc(needed <= asked ? asked : Math.ceil(needed / USUAL_HEADER_BYTES) * USUAL_HEADER_BYTES);
    header.write(render(header.length, facts.payloadBytes), "latin1");
    return header;
  },
};

/** The lines to start from, and the value of each key: from `header`, `meta`, the template, the origin or `samples`. */
function layered(info: StreamInfo, { template, keys }: HeaderSetting) {
  const origin = originHeader(info, "dada");
  const originText = origin && headerText(origin);
  const templateText = template === undefined ? undefined : headerText(Buffer.from(template, "latin1"));
  const inherited = parseFields(originText ?? "");
  const layers = [inherited, parseFields(templateText ?? ""), ownMeta(info, inherited), keys].map(setFields);
  const stated: Meta = Object.assign({}, ...layers);
  const startLayer = layers.findLast((layer) => wordOf(layer, "UTC_START") ?? wordOf(layer, "MJD_START"));
  // The keys of a start time come from one layer, or they would contradict each other.
  const start = Object.entries(startLayer ?? {}).filter(([key]) => START_KEYS.includes(key));
  const text = templateText ?? originText ?? BLANK;
  const fields: Meta = {
    ...without({ ...parseFields(text), ...impliedFields(info, stated), ...stated }, START_KEYS),
    ...Object.fromEntries(start),
  };
  return {
    text,
    fields,
    startsAtOrigin: startLayer === layers[0],
    offsetIsStated: "OBS_OFFSET" in { ...layers[2], ...keys },
  };
}

function setFields(fields: Meta): Meta {
  const usable = ([key, value]: [string, unknown]) => KEY.test(key) && String(value).toLowerCase() !== "unset";
  return Object.fromEntries(Object.entries(fields).filter(usable));
}

/** What `samples` says, in DADA's keys. */
function impliedFields({ samples }: StreamInfo, stated: Meta): Meta {
  if (!samples) return {};
  const bits = Object.entries(COMPONENT_TYPES).find(([, type]) => type === samples.type.slice(1))?.[0];
  const npol = Number(stated.NPOL ?? (stated.NCHAN ? samples.channels / Number(stated.NCHAN) : 1));
  return {
    ...(bits && { NBIT: Number(bits) }),
    NDIM: samples.type.startsWith("c") ? 2 : 1,
    NPOL: npol,
    NCHAN: Math.max(1, samples.channels / npol),
    ...(samples.rate && { TSAMP: 1e6 / samples.rate }),
  };
}

/** The observation's start and this file's offset from it. */
function placeOf(facts: UnnamedFacts): Meta {
  const { fields, startsAtOrigin, offsetIsStated } = layered(facts.info, facts.header);
  const stretch = firstStretch(facts);
  const start = observationStart(fields);
  const base = start !== undefined || offsetIsStated ? (wholeNumberOf(fields, "OBS_OFFSET", 0) ?? 0) : 0;
  if (start === undefined) return { ...startFields(streamStartOf(facts)), OBS_OFFSET: base + stretch.streamByte };
  const offset = base + (startsAtOrigin ? bytesSinceOrigin(facts.info, stretch) : stretch.streamByte);
  if (offset < 0) return { ...startFields(firstSampleTime(facts)), OBS_OFFSET: 0 };
  const utc = wordOf(fields, "UTC_START") ?? "";
  // A start in another notation, such as ISO 8601, is rewritten: psrdada could not read it.
  if (!/^\d{4}(-\d\d){3}(:\d\d){2}(\.\d+)?$/.test(utc)) return { ...startFields(start), OBS_OFFSET: offset };
  const { MJD_START = formatMjd(start), PICOSECONDS } = fields;
  return { UTC_START: utc, MJD_START, ...(PICOSECONDS !== undefined && { PICOSECONDS }), OBS_OFFSET: offset };
}

/** A fraction keeps all its digits, so that names sort as their times do. */
function startFields(start: Instant): Meta {
  return {
    UTC_START: formatInstant(start)
      .replace("T", "-")
      .replace(/(\.0{9})?Z$/, ""),
    MJD_START: formatMjd(start),
  };
}
