import type { Records } from "./records.js";
import type { Meta, StreamInfo } from "./stream-info.js";

export type FormatName = "raw" | "pcap" | "sigmf" | "dada" | "filterbank" | "wav";

/** A stretch of a segment with nothing missing inside it. */
export interface Stretch {
  /** Payload bytes before it in this segment. */
  segmentByte: number;
  /** Bytes before it in the stream, counting those known to be missing. */
  streamByte: number;
  /** ISO 8601 time of its first record. */
  time: string;
}

/** All that a header is made from. Plain JSON, so that recovery can make it again. */
export interface SegmentFacts {
  index: number;
  /** The sealed file's name, without folders. */
  fileName: string;
  info: StreamInfo;
  /** The sink's `header` setting: the bytes of its template file as Latin-1, and keys that override all others. */
  header: { template?: string; keys: Meta };
  /** ISO 8601 time of stream byte 0. */
  streamStart: string;
  /** Never empty. A new one starts after each gap that was not filled. */
  stretches: Stretch[];
  payloadBytes: number;
}

/** How a file format wraps a segment's payload. No I/O. */
export interface SegmentFormat {
  /** With its dot. Undefined where the stream decides. */
  extension: string | undefined;
  /** The field's own name for the file, where it has one. */
  defaultName?(facts: Omit<SegmentFacts, "fileName">): string;
  /** The recipe keys that must be added before this stream can be written, such as `samples.rate`. */
  missingKeys(info: StreamInfo, header: SegmentFacts["header"]): string[];
  /** Why the format cannot hold this stream or these header keys, as a sentence. `header` throws the same. */
  refusal?(info: StreamInfo, header: SegmentFacts["header"]): string | undefined;
  /** Cuts fall on multiples of this many payload bytes. */
  cutBytes(info: StreamInfo, header: SegmentFacts["header"]): number;
  /** The payload rate by which its readers count time, where `header` can give one that the stream lacks. */
  bytesPerSecond?(info: StreamInfo, header: SegmentFacts["header"]): number | undefined;
  /** The format cannot say that data is missing inside a file, so a gap ends the segment. */
  cutsAtGaps: boolean;
  /** Written when the segment opens and again when it is sealed. Its length does not depend on `payloadBytes`. */
  header(facts: SegmentFacts): Buffer;
  /** Follows the payload of a sealed segment. */
  trailer?(facts: SegmentFacts): Buffer;
  /** A second file beside the segment, written when it is sealed. */
  sidecar?: { name(fileName: string): string; content(facts: SegmentFacts): Buffer };
  /** For formats that put bytes in front of each run. */
  envelope?: {
    /** No run may be longer. */
    maxPayloadBytes: number;
    bytesBefore(records: Records, run: number): number;
    /** Every run behind its envelope. */
    wrap(records: Records): Buffer;
    /** The length of the envelope that starts at `offset` in a segment's bytes. */
    bytesAt(data: Buffer, offset: number): number;
    /** The `ADDRESS_BYTES` that the envelope at `offset` holds. */
    addressesAt(data: Buffer, offset: number): Buffer;
  };
}
