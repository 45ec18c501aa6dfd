// What is stored about a segment. docs/recording-format.md specifies each field.
import { posix } from "node:path";
import type { FormatName, SegmentFacts, Stretch } from "../formats/segment-format.js";
import { segmentFormat } from "../formats/segment-formats.js";
import type { StreamInfo } from "../formats/stream-info.js";
import { formatInstant, instantOf } from "../formats/time.js";
import type { Position } from "../stream/stream.js";
import { addGap, type StoredGap } from "./gaps.js";
import type { Block } from "./index-block.js";
import type { SegmentAddress } from "./layout.js";

export type ChecksumKind = "crc32" | "sha256" | "none";

/** How positions in a ring relate to the stream as it was sent. */
export interface Timeline {
  /** The ring's id. */
  stream: string;
  /** Bytes known to be lost before they reached the ring. */
  missingBytes: number;
  /** ISO 8601 time of stream byte 0. Absent after a loss of unknown size, until the next record. */
  streamStart?: string;
}

/** The place in a ring up to which everything is stored. */
export interface Resume extends Timeline {
  position: Position;
}

interface SegmentCommon extends SegmentAddress {
  index: number;
  format: FormatName;
  /** Payload bytes of the recording before it. */
  offset: number;
  /** Records of the recording before it. */
  firstRecord: number;
  headerBytes: number;
  payloadBytes: number;
  records: number;
  /** ISO 8601 times of its first and last record. */
  start: string;
  end: string;
  /** No record in it is later. Differs from `end` where times went back. */
  latestMs: number;
  /** The size of each record, or null if they differ. */
  recordBytes: number | null;
  gaps: StoredGap[];
  /** The file began as someone else's, and `headerBytes` are theirs. It is never deleted. */
  foreign?: boolean;
}

/** An unsealed segment. An index holds one from time to time, and `applyBlock` brings it up to date. */
export interface SegmentState extends SegmentCommon {
  checksumKind: ChecksumKind;
  /** A digest of the settings that shape the file. A successor goes on in it only under the same. */
  settings: string;
  /** The latest facts. */
  info: StreamInfo;
  /** What headers and sidecars are made from. Absent for `raw`. */
  facts?: Pick<SegmentFacts, "info" | "header" | "streamStart" | "stretches">;
  /** Base64 of the stream header that stands before a keyframe cut. */
  prefix?: string;
  /** Payload and envelopes. */
  bodyBytes: number;
  bodyCrc: number;
  /** The gaps that follow its last record. */
  endsIn?: "gap" | "filled-gap";
  resume: Resume;
}

export interface StoredFile {
  path: string;
  bytes: number;
  /** Of the whole file: `crc32:` or `sha256:`, then hexadecimal digits. */
  checksum?: string;
}

export interface SealedSegment extends SegmentCommon, StoredFile {
  sidecar?: StoredFile;
  /** When it was sealed, on the recording's own clock, which does not jump. */
  sealedMs: number;
  /** The file's modification time then. */
  modifiedMs: number;
  /** `on_sealed` has yet to run for it. */
  hookDue?: boolean;
}

/** What a block says besides its runs. */
export interface Notes {
  /** The state before this block. */
  checkpoint?: SegmentState;
  gaps?: StoredGap[];
  stretches?: Stretch[];
  /** The timeline after this block, if it changed. */
  timeline?: Timeline;
  /** The size of each record of the segment so far, or null, if that changed. */
  recordBytes?: number | null;
  /** In the last block, which is written just before the file gets its final name. */
  sealed?: SealedSegment;
}

export function applyBlock(state: SegmentState, { head, notes }: Pick<Block, "head" | "notes">): void {
  state.bodyBytes = head.bodyStart + head.bodyBytes;
  state.payloadBytes = head.payloadStart + head.payloadBytes;
  state.records = head.recordStart + head.records;
  state.bodyCrc = head.crcAfter;
  state.latestMs = head.latestMs;
  if (head.records > 0) {
    state.end = formatInstant(instantOf(head.endSeconds, head.endNanos));
    state.endsIn = undefined;
  }
  for (const gap of notes.gaps ?? []) {
    addGap(state.gaps, gap);
    if (gap.record < state.firstRecord + state.records) continue;
    state.endsIn = gap.filled && state.endsIn !== "gap" ? "filled-gap" : "gap";
  }
  state.facts?.stretches.push(...(notes.stretches ?? []));
  if (notes.recordBytes !== undefined) state.recordBytes = notes.recordBytes;
  const { stream, missingBytes, streamStart } = notes.timeline ?? state.resume;
  const position = { entry: head.ringEntry, records: head.ringRecords, bytes: head.ringBytes, lost: head.ringLost };
  state.resume = { stream, missingBytes, streamStart, position };
}

/** The payload bytes and records of the recording up to the end of a segment. */
export function endOf(segment: Pick<SegmentCommon, "offset" | "payloadBytes" | "firstRecord" | "records">) {
  return { offset: segment.offset + segment.payloadBytes, record: segment.firstRecord + segment.records };
}

export function sidecarPath(format: FormatName, path: string): string | undefined {
  const name = segmentFormat(format).sidecar?.name(posix.basename(path));
  return name === undefined ? undefined : posix.join(posix.dirname(path), name);
}

/** Another name for a file whose own is taken. It sorts after that one, and by index among its like. */
export function withSuffix(path: string, index: number, attempt: number): string {
  const extension = posix.extname(path);
  const suffix = `_${String(index).padStart(6, "0")}${attempt > 0 ? `_${attempt}` : ""}`;
  return path.slice(0, path.length - extension.length) + suffix + extension;
}
