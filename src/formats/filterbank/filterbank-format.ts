import { quoted } from "../format-error.js";
import { formatMjd } from "../mjd.js";
import { commonMultiple } from "../payload-layout.js";
import {
  bytesSinceOrigin,
  checkWritable,
  firstStretch,
  type HeaderSetting,
  originHeader,
  ownMeta,
  streamStartOf,
} from "../segment-facts.js";
import type { SegmentFormat } from "../segment-format.js";
import type { Meta, StreamInfo } from "../stream-info.js";
import { parseInstant } from "../time.js";
import {
  absurdField,
  encodeHeader,
  fieldsOf,
  KINDS,
  MAX_TEXT_BYTES,
  parseHeader,
  spectrumInfo,
} from "./filterbank-header.js";

const TYPE_FIELDS: Record<string, Meta> = {
  ru8: { nbits: 8 },
  ri8: { nbits: 8, signed: -1 },
  ru16_le: { nbits: 16 },
  rf32_le: { nbits: 32 },
};

export const filterbankFormat: SegmentFormat = {
  extension: ".fil",
  cutsAtGaps: true,

  missingKeys(info, header) {
    const { fields } = layered(info, header);
    if (info.samples && fields.tsamp === undefined) return ["samples.rate"];
    return ["nchans", "nbits", "tsamp"].filter((key) => fields[key] === undefined).map((key) => `header.${key}`);
  },

  refusal(info, header) {
    if (header.template !== undefined) return 'a filterbank header is binary: give "header" its keys, not a template';
    for (const [key, value] of Object.entries(header.keys)) {
      const wanted = misfit(key, value);
      if (wanted) return `the filterbank header key ${quoted(key)} must be ${wanted}`;
    }
    const { fields } = layered(info, header);
    if (info.samples && fields.nbits === undefined) {
      const types = Object.keys(TYPE_FIELDS).join(", ");
      return `a filterbank holds ${types} samples, not ${info.samples.type}: use the sigmf or dada format`;
    }
    const absurd = absurdField(fields);
    return absurd && `in the filterbank header, ${absurd.key} must be ${absurd.wanted}, not ${fields[absurd.key]}`;
  },

  cutBytes: (info, header) =>
    commonMultiple(info.cutBytes ?? 1, spectrumInfo(layered(info, header).fields).cutBytes || 1),

  bytesPerSecond: (info, header) => spectrumInfo(layered(info, header).fields).bytesPerSecond,

  header(facts) {
    checkWritable("filterbank", filterbankFormat, facts);
    const { entries, fields, startIsStated } = layered(facts.info, facts.header);
    const { sampleBytes } = spectrumInfo(fields);
    const stretch = firstStretch(facts);
    const days = (bytes: number) => ((bytes / sampleBytes) * Number(fields.tsamp)) / 86_400;
    // Always from the first time, never from the last file's, so that rounding does not add up.
    if (fields.tstart !== undefined) {
      const before = startIsStated ? stretch.streamByte : bytesSinceOrigin(facts.info, stretch);
      fields.tstart = Number(fields.tstart) + days(before);
    } else if (facts.info.clock === "samples") fields.tstart = Number(formatMjd(parseInstant(stretch.time) ?? 0n));
    else fields.tstart = Number(formatMjd(streamStartOf(facts))) + days(stretch.streamByte);
    if ("nsamples" in fields) {
      const spectra = Math.floor(facts.payloadBytes / sampleBytes);
      // Readers take 0 to mean "as many as the file holds".
      fields.nsamples = spectra < 2 ** 31 ? spectra : 0;
    }
    const keys = new Set(entries.map(({ key }) => key));
    const added = Object.keys(fields).filter((key) => !keys.has(key));
    const all = [...entries, ...added.map((key) => ({ key, value: 0 }))];
    return encodeHeader(all.map(({ key, value }) => ({ key, value: (fields[key] as string | number) ?? value })));
  },
};

/** The origin's entries, and the value of each key: from `header`, `meta`, the origin or `samples`. */
function layered(info: StreamInfo, { keys }: HeaderSetting) {
  const origin = originHeader(info, "filterbank");
  const entries = origin ? parseHeader(origin).entries : [];
  const inherited = fieldsOf(entries);
  const given = Object.entries({ ...ownMeta(info, inherited), ...keys });
  const stated = Object.fromEntries(given.filter(([key, value]) => !misfit(key, value)));
  const fields: Meta = { ...(origin ? inherited : impliedFields(info, stated)), ...stated };
  return { entries, fields, startIsStated: "tstart" in stated };
}

function impliedFields({ samples }: StreamInfo, stated: Meta): Meta {
  const nifs = Number(stated.nifs ?? 1);
  return {
    data_type: 1,
    nifs,
    ...(samples && { nchans: Math.ceil(samples.channels / nifs), ...TYPE_FIELDS[samples.type] }),
    ...(samples?.rate && { tsamp: 1 / samples.rate }),
  };
}

/** What the key or its value should be, if it cannot be written. Readers stop at a keyword that they do not know. */
function misfit(key: string, value: Meta[string]): string | undefined {
  const kind = KINDS.get(key);
  if (!kind || kind === "flag" || key === "fchannel") {
    return "one that SIGPROC knows, such as source_name, nchans, nbits, tsamp, fch1 or foff";
  }
  if (kind === "text") {
    const bytes = Buffer.byteLength(String(value));
    // SIGPROC reads a string value as a keyword first.
    const plain = !KINDS.has(String(value)) && !/^HEADER_(START|END)$|\0/.test(String(value));
    return bytes >= 1 && bytes <= MAX_TEXT_BYTES && plain ? undefined : "text of 1 to 80 bytes that is no keyword";
  }
  const number = typeof value === "boolean" || String(value).trim() === "" ? Number.NaN : Number(value);
  if (kind === "double") return Number.isFinite(number) ? undefined : "a number";
  const limit = kind === "byte" ? 127 : 2 ** 31 - 1;
  return Number.isInteger(number) && Math.abs(number) <= limit ? undefined : `a whole number up to ${limit}`;
}
