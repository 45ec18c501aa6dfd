import { FormatError } from "../format-error.js";
import { type Extent, type FileBytes, type PayloadLayout, type Warn, wholeSamples } from "../payload-layout.js";
import type { Meta } from "../stream-info.js";
import { formatInstant } from "../time.js";
import { parseBext, parseFmt, parseInfo } from "./wav-chunks.js";

const MAX_CHUNKS = 1000;
const MAX_BODY_BYTES = 8192;
const UNKNOWN_SIZE = 0xffffffff;
const CHUNK_ID = /^[ -~]{4}$/;

export function isWav(head: Buffer): boolean {
  return /^(RIFF|RIFX|RF64|BW64).{4}WAVE/s.test(head.toString("latin1", 0, 12));
}

export async function readWav(file: FileBytes, warn: Warn): Promise<PayloadLayout> {
  const head = await file.read(0, 12);
  if (!isWav(head)) throw new FormatError(0, "a WAV file starts with RIFF, RIFX or RF64, a size, and WAVE");
  const bigEndian = head.toString("latin1", 0, 4) === "RIFX";
  const { chunks, end } = await findChunks(file, head, bigEndian, warn);
  const [fmtChunk, data] = ["fmt ", "data"].map((id) => chunks.find((chunk) => chunk.id === id));
  if (!fmtChunk || !data) throw new FormatError(end, `the chunks end without a ${fmtChunk ? "data" : "fmt"} chunk`);
  const bodyOf = ({ start, bytes }: Extent) => file.read(start, Math.min(bytes, MAX_BODY_BYTES));

  const fmt = await bodyOf(fmtChunk);
  const { fields, info, blockBytes } = parseFmt(fmt, bigEndian, fmtChunk.start);
  const meta: Meta = {};
  for (const list of chunks.filter(({ id }) => id === "LIST" && !bigEndian)) {
    Object.assign(meta, parseInfo(await bodyOf(list)));
  }
  const bext = chunks.find(({ id }) => id === "bext");
  const { start, complex } = parseBext(bext ? await bodyOf(bext) : Buffer.alloc(0), fields.rate);
  if (complex && info.samples && fields.channels % 2 === 0) {
    info.samples = { ...info.samples, type: `c${info.samples.type.slice(1)}`, channels: fields.channels / 2 };
  }
  const origin = {
    format: bigEndian ? "rifx" : "wav",
    header: fmt.toString("base64"),
    ...(start !== undefined && { start: formatInstant(start) }),
    skippedBytes: 0,
  };
  return {
    ...wholeSamples(data.start, data.bytes, blockBytes, warn),
    info: { ...info, meta, origin },
    start,
    stretches: [],
    fields: { container: head.toString("latin1", 0, 4), ...fields, ...meta },
  };
}

/** Walks the chunks up to the end of the file, or to bytes that are no chunk. */
async function findChunks(file: FileBytes, head: Buffer, bigEndian: boolean, warn: Warn) {
  const chunks: (Extent & { id: string })[] = [];
  const sizeIn = (header: Buffer) => (bigEndian ? header.readUInt32BE(4) : header.readUInt32LE(4));
  let largeDataBytes: number | undefined;
  let position = 12;
  while (position + 8 <= file.size && chunks.length < MAX_CHUNKS) {
    const header = await file.read(position, 24);
    const id = header.toString("latin1", 0, 4);
    if (!CHUNK_ID.test(id)) break;
    const start = position + 8;
    const present = file.size - start;
    let bytes = sizeIn(header);
    if (id === "ds64" && header.length === 24) largeDataBytes = Number(header.readBigUInt64LE(16));
    if (id === "data" && !chunks.some((chunk) => chunk.id === id)) {
      if (largeDataBytes !== undefined && (bytes === UNKNOWN_SIZE || largeDataBytes > 0)) bytes = largeDataBytes;
      // A writer that was killed, or wrote to a pipe, left no size. One without RF64 may have let it overflow.
      const unwritten = bytes === 0 && sizeIn(head) + 8 !== file.size;
      const overflowed = largeDataBytes === undefined && (bytes === UNKNOWN_SIZE || present - bytes >= 2 ** 32);
      if ((unwritten || overflowed) && present > 0) warn("its data chunk has no true size, so it is read to the end");
      else if (bytes > present) warn(`it is truncated: its data chunk has ${present} of ${bytes} bytes`);
      bytes = unwritten || overflowed ? present : Math.min(bytes, present);
    } else if (bytes > present && !chunks.some((chunk) => chunk.id === "data")) {
      throw new FormatError(position + 4, `the "${id}" chunk claims ${bytes} bytes, but only ${present} follow`);
    }
    chunks.push({ id, start, bytes });
    position = start + bytes;
    // The byte that pads an odd chunk is 0, and some writers leave it out.
    if (bytes % 2 === 1 && !(await startsChunk(file, position))) position++;
  }
  return { chunks, end: Math.min(position, file.size) };
}

async function startsChunk(file: FileBytes, position: number): Promise<boolean> {
  return /^(fmt |data|LIST|fact|bext)$/.test((await file.read(position, 4)).toString("latin1"));
}
