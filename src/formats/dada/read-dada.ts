import { FormatError, quoted } from "../format-error.js";
import {
  type FileBytes,
  isRecordTime,
  type PayloadLayout,
  timeAfter,
  type Warn,
  wholeSamples,
} from "../payload-layout.js";
import { without } from "../segment-facts.js";
import { formatInstant } from "../time.js";
import {
  BadField,
  headerText,
  MAX_HEADER_BYTES,
  observationStart,
  PLACE_KEYS,
  parseFields,
  sampleInfo,
  splitLine,
  USUAL_HEADER_BYTES,
  wholeNumberOf,
} from "./dada-header.js";

/** The keys travel with the stream, twice over, so their text is bounded. */
const MAX_TEXT_BYTES = 16 * 1024;

export async function readDada(file: FileBytes, warn: Warn): Promise<PayloadLayout> {
  let text = headerText(await file.read(0, USUAL_HEADER_BYTES));
  try {
    const first = parseFields(text);
    if (!["HDR_SIZE", "HEADER", "NBIT"].some((key) => key in first)) {
      throw new FormatError(0, "a DADA header has lines such as HDR_SIZE 4096, and there are none");
    }
    const headerBytes = wholeNumberOf(first, "HDR_SIZE", 16, MAX_HEADER_BYTES) ?? USUAL_HEADER_BYTES;
    if (file.size < headerBytes) {
      throw new FormatError(file.size, `the file ends inside its header, which has ${headerBytes} bytes`);
    }
    text = headerText(await file.read(0, headerBytes)).trimEnd();
    if (text.length > MAX_TEXT_BYTES) throw new FormatError(MAX_TEXT_BYTES, "the header has more than 16 KiB of text");
    return layoutOf(text, headerBytes, file.size, warn);
  } catch (error) {
    if (!(error instanceof BadField)) throw error;
    const value = quoted(String(parseFields(text)[error.key]));
    throw new FormatError(positionOf(error.key, text), `${error.key} is ${value}, but must be ${error.wanted}`);
  }
}

function layoutOf(text: string, headerBytes: number, size: number, warn: Warn): PayloadLayout {
  const fields = parseFields(text);
  const info = sampleInfo(fields);
  const offset = wholeNumberOf(fields, "OBS_OFFSET", 0) ?? 0;
  const observed = observationStart(fields);
  const { bytesPerSecond } = info;
  let start = offset === 0 ? observed : undefined;
  if (observed !== undefined && bytesPerSecond) start = timeAfter(observed, offset, bytesPerSecond);
  if (start !== undefined && !isRecordTime(start)) {
    const key = observed !== undefined && isRecordTime(observed) ? "OBS_OFFSET" : "UTC_START";
    throw new BadField(key in fields ? key : "MJD_START", "such that the file starts between 1970 and 2106");
  }

  const present = size - headerBytes;
  const promised = Number(fields.FILE_SIZE);
  // Some writers count the header in FILE_SIZE.
  if (promised > present && promised !== size) {
    warn(`it may be truncated: FILE_SIZE is ${promised}, but ${present} bytes follow the header`);
  }
  if (Number(fields.OBS_OVERLAP) > 0) warn("OBS_OVERLAP is not 0: what it shares with its neighbours is read again");
  // RESOLUTION says where to cut, but the samples of a last, partial block are still good.
  const unitBytes = sampleInfo(without(fields, ["RESOLUTION"])).cutBytes ?? 1;
  const payload = wholeSamples(headerBytes, present, unitBytes, warn);
  const origin = {
    format: "dada",
    header: Buffer.from(text, "latin1").toString("base64"),
    ...(start !== undefined && { start: formatInstant(start) }),
    skippedBytes: 0,
  };
  return {
    ...payload,
    info: { ...info, meta: without(fields, PLACE_KEYS), origin },
    start,
    stretches: [],
    place: { stream: `dada ${observed}`, from: offset, to: offset + payload.bytes },
    fields,
  };
}

function positionOf(key: string, text: string): number {
  let position = 0;
  for (const line of text.split("\n")) {
    if (splitLine(line)?.[0] === key) return position;
    position += line.length + 1;
  }
  return 0;
}
