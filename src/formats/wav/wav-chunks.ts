// The chunks that say what a WAV file holds: `fmt `, Broadcast Wave's `bext`, and `LIST` of type `INFO`.
import { FormatError } from "../format-error.js";
import { isRecordTime, timeAfter } from "../payload-layout.js";
import { bytesPerSample, type Meta, type Samples, type StreamInfo } from "../stream-info.js";
import { formatInstant, type Instant, parseInstant } from "../time.js";

const [PCM, FLOAT, A_LAW, MU_LAW, EXTENSIBLE] = [1, 3, 6, 7, 0xfffe];
/** Microsoft's ADPCM, IMA's, and GSM: their fmt chunks give the samples in a block. */
const BLOCK_CODECS = [0x02, 0x11, 0x31];
const SUBFORMAT_TAIL = Buffer.from("000000001000800000aa00389b71", "hex");

/** The SigMF component types that WAV holds, with their format tags. */
export const TAGS: Record<string, number> = { u8: PCM, i16_le: PCM, i32_le: PCM, f32_le: FLOAT, f64_le: FLOAT };

export const INFO_KEYS: Record<string, string> = {
  INAM: "title",
  IART: "artist",
  ICMT: "comment",
  ICOP: "copyright",
  ICRD: "date",
  IGNR: "genre",
  IPRD: "album",
  ISFT: "encoder",
};

export function chunk(id: string, body: Buffer): Buffer {
  const data = Buffer.alloc(8 + body.length + (body.length % 2));
  data.write(id, "latin1");
  data.writeUInt32LE(body.length, 4);
  body.copy(data, 8);
  return data;
}

/** `position` is the body's place in the file, for errors. */
export function parseFmt(body: Buffer, bigEndian = false, position = 0) {
  if (body.length < 16) throw new FormatError(position, `the fmt chunk has ${body.length} bytes, and needs 16`);
  const read = (at: number, bytes: number) => (bigEndian ? body.readUIntBE(at, bytes) : body.readUIntLE(at, bytes));
  const [channels, rate, byteRate, bits] = [read(2, 2), read(4, 4), read(8, 4), read(14, 2)];
  const tag = read(0, 2) === EXTENSIBLE && body.length >= 40 ? read(24, 4) : read(0, 2);
  if (channels === 0) throw new FormatError(position + 2, "the number of channels is 0");
  if (rate === 0) throw new FormatError(position + 4, "the sample rate is 0");
  const compressed = ![PCM, FLOAT, A_LAW, MU_LAW].includes(tag);
  const leastBytes = channels * Math.ceil(bits / 8);
  if (!compressed && (bits === 0 || bits > 64))
    throw new FormatError(position + 14, `a sample cannot have ${bits} bits`);
  // Some writers get the block size wrong, and players then go by the bits.
  const stated = read(12, 2);
  const fits = stated % channels === 0 && stated >= leastBytes && stated <= channels * 8;
  const blockBytes = compressed ? stated || 1 : fits ? stated : leastBytes;
  const fields = { format_tag: tag, channels, rate, byte_rate: byteRate, block_align: stated, bits };
  const info: Partial<StreamInfo> = { cutBytes: blockBytes };
  // The byte rate of compressed audio is often only nominal.
  const blockSamples = !compressed ? 1 : BLOCK_CODECS.includes(tag) && body.length >= 20 ? read(18, 2) : 0;
  const bytesPerSecond = blockSamples > 0 ? (rate * blockBytes) / blockSamples : byteRate;
  if (bytesPerSecond > 0) info.bytesPerSecond = bytesPerSecond;
  if (!compressed) info.sampleBytes = blockBytes;
  const width = (blockBytes / channels) * 8;
  const component = width === 8 ? "u8" : `${tag === FLOAT ? "f" : "i"}${width}_le`;
  if (TAGS[component] === tag)
    info.samples = { type: `r${bigEndian ? component.replace("le", "be") : component}`, rate, channels };
  return { fields, info, blockBytes, isPcm: tag === PCM };
}

/** I and Q become two channels. */
function wavChannels({ type, channels }: Samples): number {
  return channels * (type.startsWith("c") ? 2 : 1);
}

export function encodeFmt(samples: Samples): Buffer {
  const [channels, blockBytes, rate] = [wavChannels(samples), bytesPerSample(samples), samples.rate ?? 0];
  const tag = TAGS[samples.type.slice(1)] ?? PCM;
  const bits = (blockBytes / channels) * 8;
  const extensible = channels > 2;
  const body = Buffer.alloc(extensible ? 40 : tag === PCM ? 16 : 18);
  body.writeUInt16LE(extensible ? EXTENSIBLE : tag, 0);
  body.writeUInt16LE(channels, 2);
  body.writeUInt32LE(rate, 4);
  body.writeUInt32LE(rate * blockBytes, 8);
  body.writeUInt16LE(blockBytes, 12);
  body.writeUInt16LE(bits, 14);
  if (extensible) {
    body.writeUInt16LE(22, 16);
    body.writeUInt16LE(bits, 18);
    body.writeUInt16LE(tag, 24);
    SUBFORMAT_TAIL.copy(body, 26);
  }
  return body;
}

const BEXT = {
  description: 0,
  originator: 256,
  date: 320,
  time: 330,
  samplesSinceMidnight: 338,
  version: 346,
  bytes: 602,
};
const ORIGINATOR = "takeup";
const IQ_NOTE = "I/Q pairs";

export function encodeBext(start: Instant, rate: number, complex: boolean): Buffer {
  const body = Buffer.alloc(BEXT.bytes);
  const text = formatInstant(start);
  if (complex) body.write(IQ_NOTE, BEXT.description);
  body.write(ORIGINATOR, BEXT.originator);
  body.write(text.slice(0, 10), BEXT.date);
  body.write(text.slice(11, 19), BEXT.time);
  const nanos = start % 86_400_000_000_000n;
  // An odd threshold: at a half, times that were rounded to the nanosecond would fall on either side by turns.
  body.writeBigUInt64LE((nanos * BigInt(rate) + 499_123_457n) / 1_000_000_000n, BEXT.samplesSinceMidnight);
  body.writeUInt16LE(1, BEXT.version);
  return body;
}

export function parseBext(body: Buffer, rate: number): { start: Instant | undefined; complex: boolean } {
  if (body.length < BEXT.version) return { start: undefined, complex: false };
  const date = textAt(body, BEXT.date, 10).replace(/\D/g, "-");
  const samples = Number(body.readBigUInt64LE(BEXT.samplesSinceMidnight));
  const day = parseInstant(samples > 0 ? date : `${date}T${textAt(body, BEXT.time, 8).replace(/\D/g, ":")}`);
  const start = day === undefined ? undefined : timeAfter(day, samples, rate);
  return {
    start: start !== undefined && isRecordTime(start) ? start : undefined,
    complex: textAt(body, BEXT.originator, 32) === ORIGINATOR && textAt(body, BEXT.description, 256) === IQ_NOTE,
  };
}

export function encodeInfo(meta: Meta): Buffer | undefined {
  const entries = Object.entries(INFO_KEYS).filter(([, key]) => meta[key] !== undefined);
  const chunks = entries.map(([id, key]) => chunk(id, Buffer.from(`${meta[key]}\0`)));
  return chunks.length > 0 ? Buffer.concat([Buffer.from("INFO"), ...chunks]) : undefined;
}

export function parseInfo(body: Buffer): Meta {
  const meta: Meta = {};
  if (body.toString("latin1", 0, 4) !== "INFO") return meta;
  for (let at = 4; at + 8 <= body.length; ) {
    const key = INFO_KEYS[body.toString("latin1", at, at + 4)];
    const bytes = body.readUInt32LE(at + 4);
    if (key) meta[key] = textAt(body, at + 8, bytes);
    at += 8 + bytes + (bytes % 2);
  }
  return meta;
}

function textAt(body: Buffer, at: number, bytes: number): string {
  return (
    body
      .subarray(at, at + bytes)
      .toString()
      .split("\0", 1)[0] ?? ""
  );
}
