// A running recipe's state: the JSON of `takeup status --json` and of the HTTP status route.
import type { SinkReport, SourceReport } from "../capture/protocol.js";
import type { Action } from "../plan/plan.js";
import type { Loss, Tally } from "../stream/books.js";

export type { Loss, Tally };

export interface SourceStatus extends SourceReport {
  name: string;
  type: string;
  process: string;
  /** Received per second, over the last few seconds. */
  rate: Tally;
}

export interface SinkStatus extends SinkReport {
  type: string;
  from: string;
  /** For a file sink. */
  dir?: string;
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
  /** `reasons` say why it was rejected, and `actions` what an applied one changed. */
  last?: { time: string; outcome: "applied" | "rejected"; reasons: string[]; actions?: Action[] };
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
