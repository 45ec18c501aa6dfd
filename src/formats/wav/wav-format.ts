import { quoted } from "../format-error.js";
import { checkWritable, firstSampleTime, originHeader } from "../segment-facts.js";
import type { SegmentFormat } from "../segment-format.js";
import { bytesPerSample, type StreamInfo } from "../stream-info.js";
import { chunk, encodeBext, encodeFmt, encodeInfo, INFO_KEYS, parseFmt, TAGS } from "./wav-chunks.js";

const MAX_SIZE = 0xffffffff;
const DS64_BYTES = 28;

export const wavFormat: SegmentFormat = {
  extension: ".wav",
  cutsAtGaps: true,

  missingKeys(info) {
    if (keptFmt(info)) return [];
    if (!info.samples) return ["samples.type", "samples.rate"];
    return info.samples.rate === undefined ? ["samples.rate"] : [];
  },

  refusal(info, { template, keys }) {
    const known = Object.values(INFO_KEYS);
    const unknown = Object.keys(keys).find((key) => !known.includes(key));
    if (template !== undefined || unknown !== undefined) {
      return `a WAV header takes the keys ${known.join(", ")}, not ${unknown === undefined ? "a template" : quoted(unknown)}`;
    }
    if (!info.samples || keptFmt(info)) return undefined;
    const { type, rate = 1 } = info.samples;
    const blockBytes = bytesPerSample(info.samples);
    if (!TAGS[type.slice(1)])
      return `WAV holds ${Object.keys(TAGS).join(", ")} samples, not ${type}: use the sigmf format`;
    if (!Number.isInteger(rate)) return `WAV holds only whole sample rates, not ${rate}: use the sigmf format`;
    if (blockBytes > 0xffff || rate * blockBytes > MAX_SIZE) {
      return "WAV holds at most 65,535 bytes a sample and 4 GiB a second: use the sigmf format";
    }
    return undefined;
  },

  cutBytes: (info) => info.cutBytes ?? 1,

  header(facts) {
    checkWritable("wav", wavFormat, facts);
    const { info, payloadBytes } = facts;
    const fmt = keptFmt(info) ?? (info.samples ? encodeFmt(info.samples) : Buffer.alloc(0));
    const { fields, isPcm, blockBytes } = parseFmt(fmt);
    const { bytesPerSecond = fields.rate * blockBytes } = info;
    const samples = Math.round((payloadBytes / bytesPerSecond) * fields.rate);
    const fact = Buffer.alloc(4);
    fact.writeUInt32LE(Math.min(samples, MAX_SIZE));
    const list = encodeInfo({ ...info.meta, ...facts.header.keys });
    const header = Buffer.concat([
      Buffer.from("RIFF\0\0\0\0WAVE"),
      // Keeps the place of the ds64 chunk, so that the payload need not move when the file outgrows RIFF.
      chunk("JUNK", Buffer.alloc(DS64_BYTES)),
      chunk("fmt ", fmt),
      ...(isPcm ? [] : [chunk("fact", fact)]),
      chunk("bext", encodeBext(firstSampleTime(facts), fields.rate, info.samples?.type.startsWith("c") ?? false)),
      ...(list ? [chunk("LIST", list)] : []),
      chunk("data", Buffer.alloc(0)),
    ]);
    const riffBytes = header.length - 8 + payloadBytes + (payloadBytes % 2);
    const large = riffBytes >= MAX_SIZE;
    header.writeUInt32LE(large ? MAX_SIZE : riffBytes, 4);
    header.writeUInt32LE(large ? MAX_SIZE : payloadBytes, header.length - 4);
    if (large) {
      header.write("RF64", 0);
      header.write("ds64", 12);
      for (const [place, size] of [riffBytes, payloadBytes, samples].entries()) {
        header.writeBigUInt64LE(BigInt(size), 20 + place * 8);
      }
    }
    return header;
  },

  trailer: ({ payloadBytes }) => Buffer.alloc(payloadBytes % 2),
};

/** The origin's own fmt chunk, which also covers 24 bits and speaker positions, unless the recipe says otherwise. */
function keptFmt(info: StreamInfo): Buffer | undefined {
  const fmt = originHeader(info, "wav");
  if (!fmt || !info.samples) return fmt;
  const { samples } = parseFmt(fmt).info;
  const { type, rate, channels } = info.samples;
  return samples?.type === type && samples.rate === rate && samples.channels === channels ? fmt : undefined;
}
