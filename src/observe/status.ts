// A running recipe's state: the JSON of `takeup status --json` and of the HTTP status route.
import type { SinkDetails } from "../sinks/sink.js";
import type { Books, Loss, Tally } from "../stream/books.js";

export type { Loss, Tally };

export interface SourceStatus {
  name: string;
  type: string;
  process: string;
  state: "starting" | "running" | "idle" | "restarting" | "ended" | "failed";
  error?: string;
  /** The bound address. */
  address?: string;
  received: Tally;
  /** Per second, over the last few seconds. */
  rate: Tally;
  /** By reason: what never reached the ring. */
  lost: Record<string, Loss>;
  buffer: { used: number; size: number };
  /** Of the source itself and of its process. */
  restarts: number;
  counters: Record<string, number>;
  /** The bytes a finite source will give in all, if it knows. */
  expected_bytes?: number;
}

export interface SinkStatus extends Books, SinkDetails {
  name: string;
  type: string;
  from: string;
  /** For a file sink. */
  dir?: string;
  state: "starting" | "running" | "paused" | "ended" | "failed";
  error?: string;
  /** Written per second, over the last few seconds. */
  rate: Tally;
}

export interface ProcessStatus {
  name: string;
  pid: number | null;
  sources: string[];
  restarts: number;
  memory_bytes: number;
}

export interface ReloadStatus {
  /** False while the file on disk is not the recipe that runs. */
  in_force: boolean;
  applied: number;
  rejected: number;
  last?: { time: string; outcome: "applied" | "rejected"; reasons: string[] };
}

export interface RunStatus {
  recipe: string;
  /** `I/N`, with `--shard`. */
  shard?: string;
  pid: number;
  started: string;
  time: string;
  state: "starting" | "running" | "stopping" | "stopped";
  /** Every source has been receiving and every listener accepting, and the run is not stopping. */
  ready: boolean;
  healthy: boolean;
  /** Why not, one sentence each. */
  problems: string[];
  reload: ReloadStatus;
  processes: ProcessStatus[];
  sources: SourceStatus[];
  sinks: SinkStatus[];
}
