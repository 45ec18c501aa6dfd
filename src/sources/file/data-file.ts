import { readDada } from "../../formats/dada/read-dada.js";
import { detectFormat, HEAD_BYTES } from "../../formats/detect-format.js";
import { readFilterbank } from "../../formats/filterbank/read-filterbank.js";
import { type FileBytes, type PayloadLayout, type Warn, wholeSamples } from "../../formats/payload-layout.js";
import { isPcap } from "../../formats/pcap/pcap-parser.js";
import { isPcapng } from "../../formats/pcap/pcapng-parser.js";
import type { CaptureFormat } from "../../formats/pcap/read-capture.js";
import type { FormatName } from "../../formats/segment-format.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Instant } from "../../formats/time.js";
import { readWav } from "../../formats/wav/read-wav.js";
import { PermanentError } from "../../system/errors.js";
import type { Intake } from "../intake.js";
import { openCapture } from "./capture-file.js";
import { located, withFileBytes } from "./file-bytes.js";
import { openSigmf } from "./sigmf-pair.js";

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
  format: CaptureFormat;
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
  /** SigMF metadata without its data file is empty rather than an error. */
  mayLackData?: boolean;
  /** Ends the pass over a capture that finds its flows, with the signal's reason. */
  signal?: AbortSignal;
  /** Gets whole sentences that name the file. */
  warn: Warn;
}

const readers = { raw: readRaw, dada: readDada, filterbank: readFilterbank, wav: readWav };

/** Reads what a file says about itself, and keeps no descriptor. Bad content gives a `PermanentError`. */
export async function openDataFile(path: string, options: DataFileOptions): Promise<DataFile> {
  const file = await openHeader(path, options);
  return typeof file === "string" ? openCapture(path, file, options) : file;
}

/** Like `openDataFile`, but of a capture it gives only the format: no flow has to be chosen. */
export async function openHeader(path: string, options: DataFileOptions): Promise<PayloadFile | CaptureFormat> {
  const { format: stated } = options;
  // Samples can look like anything, so metadata beside a file counts for more than its first bytes.
  const pair = stated === undefined || stated === "sigmf" ? await openSigmf(path, options) : undefined;
  if (pair) return pair;
  if (stated === "sigmf") throw new PermanentError(`${path} is not SigMF: no .sigmf-meta file beside it describes it`);

  const warn = (problem: string) => options.warn(`${path}: ${problem}`);
  return withFileBytes(path, async (file) => {
    const format = stated ?? detectFormat(await file.read(0, HEAD_BYTES), path, warn);
    if (format === "pcap" || format === "pcapng") return captureFormat(format, await file.read(0, 12));
    try {
      return { kind: "payload", format, path, ...(await readers[format](file, warn)) };
    } catch (error) {
      throw located(error, path, format);
    }
  });
}

/** Either name does for both: Wireshark saves pcapng under names that end in .pcap. */
function captureFormat(stated: CaptureFormat, head: Buffer): CaptureFormat {
  return isPcap(head) ? "pcap" : isPcapng(head) ? "pcapng" : stated;
}

async function readRaw({ size }: FileBytes, warn: Warn): Promise<PayloadLayout> {
  return { ...wholeSamples(0, size, 1, warn), info: {}, start: undefined, stretches: [] };
}
