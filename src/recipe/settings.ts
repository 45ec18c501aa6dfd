// A recipe's settings once resolved: same keys, defaults filled in, units turned into numbers, paths absolute.
import type { FormatName } from "../formats/segment-format.js";
import type { Amount, Meta, Samples } from "../formats/stream-info.js";

type Bytes = number;
type Milliseconds = number;
type BytesPerSecond = number;
/** ISO 8601, UTC. */
type Time = string;

export type LengthPrefix = "u16be" | "u32be" | "u32le";
export type Framing = "lines" | "mpegts" | "vdif" | { fixed: Bytes } | { length_prefix: LengthPrefix };
export type Pace = "none" | { speed: number } | { rate: BytesPerSecond };
/** A clock time, or a duration back from the end of the recording. */
export type Moment = { at: Time } | { back: Milliseconds };
export type Endpoint = { scheme: "tcp" | "http"; host: string; port: number } | { scheme: "unix"; path: string };

export interface RestartSettings {
  policy: "always" | "on-failure" | "never";
  backoff: Milliseconds;
  max_backoff: Milliseconds;
  /** Restarts in a row that may fail. No limit if absent. */
  attempts?: number;
}

interface CommonSourceSettings {
  framing?: Framing;
  samples?: Samples;
  meta: Meta;
  rate?: BytesPerSecond;
  buffer: Bytes;
  idle_timeout?: Milliseconds;
  stop_after?: Amount;
  restart: RestartSettings;
  process?: string;
}

export interface SequenceSettings {
  offset: Bytes;
  /** 1 to 8. */
  size: Bytes;
  endian: "big" | "little";
  /** The most missing datagrams in a row that are replaced by zeros. 0 fills none. */
  fill: number;
}

export interface DatagramSettings {
  rtp: boolean;
  skip_bytes: Bytes;
  sequence?: SequenceSettings;
}

export interface CommandSettings {
  command: string[];
  env: Record<string, string>;
  cwd: string;
  stop_grace: Milliseconds;
}

export interface UdpSourceSettings extends CommonSourceSettings, DatagramSettings {
  type: "udp";
  /** An IP address; `uri` is resolved into this and `port`. */
  address: string;
  /** Absent only with `fd`. */
  port?: number;
  fd?: number;
  interface: string[];
  senders: string[];
  join: boolean;
  loop: boolean;
  reuse: boolean;
  /** If absent, as much as the host allows, without a warning. */
  socket_buffer?: Bytes;
  mtu: Bytes;
  gro: boolean;
}

export interface RangeSettings {
  offset?: Amount;
  length?: Amount;
}

interface ReplaySettings extends RangeSettings {
  /** Passes over the input; `true` is without end. */
  repeat: number | true;
  pace: Pace;
}

export interface FileSourceSettings extends CommonSourceSettings, DatagramSettings, ReplaySettings {
  type: "file";
  /** Files, folders or globs, as written. */
  path: string[];
  /** The folder that `path` starts from. Kept apart because its name is never a glob. */
  base: string;
  format?: FormatName | "pcapng";
  per_file?: RangeSettings;
  flow?: { address?: string; port: number };
}

export interface RecordingSourceSettings extends CommonSourceSettings, ReplaySettings {
  type: "recording";
  dir: string;
  start?: Moment;
  end?: Moment;
  follow: boolean;
  delay?: Milliseconds;
}

export interface TcpSourceSettings extends CommonSourceSettings {
  type: "tcp";
  connect?: Endpoint;
  listen?: Endpoint;
}

export interface ExecSourceSettings extends CommonSourceSettings, CommandSettings {
  type: "exec";
}

export interface StdinSourceSettings extends CommonSourceSettings {
  type: "stdin";
}

export interface GenerateSourceSettings extends CommonSourceSettings {
  type: "generate";
  /** At least 8: each record starts with its number, as a big-endian 64-bit integer. */
  size: Bytes;
  /** Without end if absent. */
  count?: number;
  pace: Pace;
}

export type SourceSettings =
  | UdpSourceSettings
  | FileSourceSettings
  | RecordingSourceSettings
  | TcpSourceSettings
  | ExecSourceSettings
  | StdinSourceSettings
  | GenerateSourceSettings;

export interface RotateSettings {
  size?: Bytes;
  every?: Milliseconds;
  align: boolean;
  records?: number;
  on_gap: boolean;
  on_mark: boolean;
  at: "record" | "keyframe";
}

export interface KeepSettings {
  files?: number;
  size?: Bytes;
  age?: Milliseconds;
}

export interface SpaceSettings {
  /** If absent, free space is never asked for: a full disk is met when a write fails. */
  min_free?: Bytes;
  when_full: "wait" | "evict" | "spill" | "drop" | "stop";
  poll: Milliseconds;
  timeout?: Milliseconds;
  stall_timeout?: Milliseconds;
  spill_to: string[];
}

export type WhenSettings =
  | { from?: Time; until?: Time }
  | { cron: string; for: Milliseconds; zone: string }
  | { trigger: { before: Amount; after: Amount } };

export interface HookSettings {
  command: string[];
  /** The recipe's folder. */
  cwd: string;
  timeout: Milliseconds;
  attempts: number;
}

export interface FileSinkSettings {
  type: "file";
  from: string;
  dir: string;
  name?: string;
  mode: "segments" | "append" | "overwrite";
  first_index: number;
  format: FormatName;
  /** The path of a template file, or header keys. */
  header?: string | Meta;
  rotate: RotateSettings;
  keep: KeepSettings;
  space: SpaceSettings;
  sync: "segment" | "never" | Milliseconds;
  checksum: "crc32" | "sha256" | "none";
  zone: string;
  when?: WhenSettings;
  on_sealed?: HookSettings;
  /** `true`: `dir` must not be on the root file system. A path: that mount point must be mounted and hold `dir`. */
  require_mount: boolean | string;
}

export type StartMethod =
  "latest" | "next-keyframe" | "latest-keyframe" | "burst" | "burst-keyframe" | "burst-with-keyframe";

export interface ServeSinkSettings {
  type: "serve";
  from: string;
  listen: Endpoint;
  start: StartMethod;
  burst: { min?: Amount; max?: Amount };
  backlog?: Amount;
  slow: { soft_max?: Amount; recover: "none" | "latest" | "soft-limit" | "keyframe"; max?: Amount };
  client_timeout?: Milliseconds;
  max_clients: number;
  /** Addresses or CIDR ranges. Empty lets in whoever can reach the listener. */
  allow: string[];
  length_prefix?: LengthPrefix;
}

export interface UdpSinkSettings {
  type: "udp";
  from: string;
  address: string;
  port: number;
  ttl?: number;
  interface?: string;
  packet_size: Bytes;
}

export interface TcpSinkSettings {
  type: "tcp";
  from: string;
  connect: Endpoint;
  length_prefix?: LengthPrefix;
}

export interface ExecSinkSettings extends CommandSettings {
  type: "exec";
  from: string;
}

export interface StdoutSinkSettings {
  type: "stdout";
  from: string;
}

export type SinkSettings =
  FileSinkSettings | ServeSinkSettings | UdpSinkSettings | TcpSinkSettings | ExecSinkSettings | StdoutSinkSettings;

export interface Recipe {
  /** Absolute, with symbolic links as the user named them. */
  path: string;
  sources: Record<string, SourceSettings>;
  sinks: Record<string, SinkSettings>;
}
