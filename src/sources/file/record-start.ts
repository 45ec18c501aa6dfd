// Finds a record's start near any byte, so that framed input need not be read up to there.
import { packetSizeAt } from "../../formats/mpegts/sync.js";
import { MAX_RECORD_BYTES } from "../../formats/records.js";
import { frameBytes, SHORT_HEADER_BYTES, shapeOf } from "../../formats/vdif/header.js";
import type { Framing } from "../../recipe/settings.js";
import { roundDown } from "./byte-range.js";
import type { JoinedFiles } from "./joined-files.js";

const LINE_SEARCH_BYTES = 64 * 1024;
const LONGEST_PACKET_BYTES = 204;
const PACKET_PROBE_BYTES = 8 * LONGEST_PACKET_BYTES;

/** Where the record that holds a byte starts. Undefined if only reading from the front can tell. */
export async function recordStart(input: JoinedFiles, byte: number, framing?: Framing): Promise<number | undefined> {
  if (framing === "lines") return lineStart(input, byte);
  if (framing === "mpegts") return packetStart(input, byte);
  return framing === "vdif" ? frameStart(input, byte) : undefined;
}

async function lineStart(input: JoinedFiles, byte: number): Promise<number | undefined> {
  for (let end = byte; end > 0; end -= LINE_SEARCH_BYTES) {
    if (byte - end > MAX_RECORD_BYTES) return undefined;
    const start = Math.max(0, end - LINE_SEARCH_BYTES);
    const newline = (await input.bytesAt(start, end - start)).lastIndexOf("\n");
    if (newline >= 0) return start + newline + 1;
  }
  return 0;
}

/** Counts on from the first packet. A search at the place itself could take payload for a sync byte. */
async function packetStart(input: JoinedFiles, byte: number): Promise<number | undefined> {
  const head = await input.bytesAt(0, PACKET_PROBE_BYTES);
  for (let first = 0; first < LONGEST_PACKET_BYTES && first <= byte; first++) {
    const size = packetSizeAt(head, first, head.length, "end");
    if (size <= 0) continue;
    const start = first + roundDown(byte - first, size);
    const data = await input.bytesAt(start, PACKET_PROBE_BYTES);
    return packetSizeAt(data, 0, data.length, "end", size) === size ? start : undefined;
  }
  return undefined;
}

async function frameStart(input: JoinedFiles, byte: number): Promise<number | undefined> {
  const first = await input.bytesAt(0, SHORT_HEADER_BYTES);
  if (first.length < SHORT_HEADER_BYTES || frameBytes(first, 0) === 0) return undefined;
  const start = roundDown(byte, frameBytes(first, 0));
  const header = await input.bytesAt(start, SHORT_HEADER_BYTES);
  return header.length === SHORT_HEADER_BYTES && shapeOf(header, 0) === shapeOf(first, 0) ? start : undefined;
}
