// What the page fetches beside the status. These shapes are the page's own, and change with it.

export const RATE_STEP_MS = 1000;
/** Five minutes, with both ends. */
export const RATE_SAMPLES = 301;

/** Series with one sample a step. They all end now, and so may differ in length. */
export interface Rates {
  /** Samples taken since the run started. Ask with `since` set to it, to get only newer ones. */
  taken: number;
  /** Bytes a second, over all sources. */
  received: number[];
  /** Bytes a second, over all file sinks. */
  written: number[];
  /** How many gaps began in that step. */
  gaps: number[];
  sources: [name: string, bytesPerSecond: number[]][];
}

export interface Storage {
  disks: Disk[];
  recordings: { sink: string; timeline?: Timeline; error?: string }[];
  /** Folders whose disk gives no answer. */
  unknown: { dir: string; error: string }[];
}

export interface Disk {
  mount: string;
  sinks: string[];
  sizeBytes: number;
  freeBytes: number;
  bytesPerSecond: number;
  /** Null if it does not fill: nothing is written, or retention keeps the recordings within the free space. */
  fullInMs: number | null;
}

/** Milliseconds since 1970. */
export interface Span {
  from: number;
  until: number;
}

/** A recording at a resolution that a screen can show: near neighbours are merged. */
export interface Timeline extends Span {
  segmentCount: number;
  gapCount: number;
  bytes: number;
  segments: (Span & { count: number; bytes: number; state: "sealed" | "open" | "gone" })[];
  gaps: (Span & { count: number; records: number; reasons: string[] })[];
}
