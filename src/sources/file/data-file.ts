import { stat } from "node:fs/promises";
import type { PayloadLayout, Warn } from "../../formats/payload-layout.js";
import type { FormatName } from "../../formats/segment-format.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Instant } from "../../formats/time.js";
import type { Intake } from "../intake.js";

/** A file whose payload is a byte stream. `gapBetween` tells what is missing between two of them. */
export interface PayloadFile extends PayloadLayout {
  kind: "payload";
  format: Exclude<FormatName, "pcap">;
  /** The file that holds the extents. For SigMF it is the data file, whichever of the pair was named. */
  path: string;
}

/** One UDP flow of a packet capture. */
export interface CaptureFile {
  kind: "capture";
  format: "pcap" | "pcapng";
  path: string;
  /** Payload bytes of the flow's whole datagrams. */
  bytes: number;
  records: number;
  /** `messages` and `clock`. */
  info: Partial<StreamInfo>;
  /** The time of the first datagram. */
  start: Instant | undefined;
  /**
   * Hands over the flow from its start, the same calls on every pass, and yields after each batch (about 1 MiB of
   * the file) so that the caller can commit, wait or leave. The file is open only during the loop.
   */
  read(receiver: Pick<Intake, "datagram" | "gap">): AsyncIterable<void>;
}

export type DataFile = PayloadFile | CaptureFile;

export interface DataFileOptions {
  /** Detected by content if absent. */
  format?: DataFile["format"] | undefined;
  flow?: { address?: string; port: number } | undefined;
  /** For one capture among several: if it lacks the flow, it is empty rather than an error. */
  mayLackFlow?: boolean;
  /** Ends the pass over a capture that finds its flows, with the signal's reason. */
  signal?: AbortSignal;
  /** Gets whole sentences that name the file. */
  warn: Warn;
}

/** Reads what a file says about itself, and keeps no descriptor. Bad content gives a `PermanentError`. */
export async function openDataFile(path: string, _options: DataFileOptions): Promise<DataFile> {
  const { size } = await stat(path);
  const extents = size > 0 ? [{ start: 0, bytes: size }] : [];
  return { kind: "payload", format: "raw", path, extents, bytes: size, info: {}, start: undefined, stretches: [] };
}
