// A recipe's settings once resolved: same keys, defaults filled in, units turned into numbers, paths absolute.
// Their types are generated from the schema. This file names them, and adds what `completeSettings` adds.
import type * as Schema from "./generated/types.js";

export type {
  ExecSink as ExecSinkSettings,
  ExecSource as ExecSourceSettings,
  Framing,
  GenerateSource as GenerateSourceSettings,
  Keep as KeepSettings,
  LengthPrefix,
  Range as RangeSettings,
  RecordingSource as RecordingSourceSettings,
  Restart as RestartSettings,
  Rotate as RotateSettings,
  Sequence as SequenceSettings,
  ServeSink as ServeSinkSettings,
  Space as SpaceSettings,
  StartMethod,
  StdinSource as StdinSourceSettings,
  StdoutSink as StdoutSinkSettings,
  TcpSink as TcpSinkSettings,
  TcpSource as TcpSourceSettings,
  UdpSink as UdpSinkSettings,
  When as WhenSettings,
} from "./generated/types.js";

/** `rate` is in bytes a second. */
export type Pace = "none" | { speed: number } | { rate: number };
/** An ISO 8601 time in UTC, or milliseconds back from the end of the recording. */
export type Moment = { at: string } | { back: number };
export type Endpoint = { scheme: "tcp" | "http"; host: string; port: number } | { scheme: "unix"; path: string };

export type DatagramSettings = Pick<Schema.UdpSource, "rtp" | "skip_bytes" | "sequence">;

/** `uri` is resolved into the other keys. `port` is absent only with `fd`. */
export interface UdpSourceSettings extends Omit<Schema.UdpSource, "uri"> {
  reuse: boolean;
}

export interface FileSourceSettings extends Schema.FileSource {
  /** The folder that `path` starts from. Kept apart because its name is never a glob. */
  base: string;
}

export interface HookSettings extends Schema.Hook {
  /** The recipe's folder. */
  cwd: string;
}

export interface FileSinkSettings extends Schema.FileSink {
  on_sealed?: HookSettings;
}

export type SourceSettings = Exclude<Schema.Source, { type: "udp" | "file" }> | UdpSourceSettings | FileSourceSettings;
export type SinkSettings = Exclude<Schema.Sink, { type: "file" }> | FileSinkSettings;
