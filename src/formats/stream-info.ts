export interface Samples {
  /** A SigMF type name, such as `cf32_le`. */
  type: string;
  /** Samples a second, for each channel. */
  rate?: number;
  channels: number;
}

export type Meta = Record<string, string | number | boolean>;

export interface Amount {
  unit: "bytes" | "ms" | "records" | "samples";
  value: number;
}

/** What is known about a stream, from its recipe and its headers. Plain JSON; a recording stores it. */
export interface StreamInfo {
  /** Each run is a message whose boundaries matter (a datagram, a length-prefixed record), not a piece of a byte stream. */
  messages: boolean;
  /**
   * Where record times come from. `arrival`: the clock when they came in. `stored`: an index, a capture or the
   * stream's own time stamps. `samples`: the sample count, so times also rise within a run, at `bytesPerSecond`.
   * `none`: a file with no times; records carry the moment they were read.
   */
  clock: "arrival" | "stored" | "samples" | "none";
  meta: Meta;
  samples?: Samples;
  /** Bytes of one sample over all channels, or of one spectrum. A fraction for samples smaller than a byte. */
  sampleBytes?: number;
  /** Cuts fall only on multiples of this many stream bytes. */
  cutBytes?: number;
  /** The exact payload rate of a sampled stream. */
  bytesPerSecond?: number;
  /** The usual file extension of the payload, such as `.ts`. */
  extension?: string;
  /** Base64 of what a decoder needs before a keyframe (PAT and PMT). Sent to new clients and put before keyframe cuts. */
  header?: string;
  /** True if the framing flags keyframes. Otherwise `reason` says why it cannot, and any record will do for one. */
  keyframes?: { found: true } | { found: false; reason: string };
  /** The header of the file that the stream was read from, so that a sink of the same format can keep it. */
  origin?: {
    format: string;
    /** Base64. */
    header: string;
    /** ISO 8601 time of the first payload byte under that header. */
    start?: string;
    /** Payload bytes between that byte and the first byte of this stream: what `offset` skipped. */
    skippedBytes: number;
  };
}

const SAMPLE_TYPE = /^([rc])(?:[fiu](16|32|64)_[lb]e|[iu](8))$/;

export function bytesPerSample({ type, channels }: Samples): number {
  const match = SAMPLE_TYPE.exec(type);
  if (!match) throw new Error(`"${type}" is not a SigMF sample type, such as cf32_le, ri16_le or cu8`);
  return (Number(match[2] ?? match[3]) / 8) * (match[1] === "c" ? 2 : 1) * channels;
}

/** The facts that follow from a sample description. */
export function sampleFacts(samples: Samples): Partial<StreamInfo> {
  const sampleBytes = bytesPerSample(samples);
  const rate = samples.rate === undefined ? {} : { bytesPerSecond: samples.rate * sampleBytes };
  return { samples, sampleBytes, cutBytes: sampleBytes, ...rate };
}

/** Turns samples into bytes and leaves other amounts alone. `key` names the setting, for the error. */
export function withoutSamples(amount: Amount, info: StreamInfo, key: string): Amount {
  if (amount.unit !== "samples") return amount;
  if (info.sampleBytes === undefined) {
    throw new Error(`${key} is given in samples, but the size of a sample is unknown: add "samples" to the source`);
  }
  return { unit: "bytes", value: Math.ceil(amount.value * info.sampleBytes) };
}

/** Clears what an earlier part of a stream may have said about its samples. */
export const NO_SAMPLE_FACTS = {
  samples: undefined,
  sampleBytes: undefined,
  cutBytes: undefined,
  bytesPerSecond: undefined,
};
