import type { Server } from "node:net";
import type { SinkSettings } from "../recipe/settings.js";
import type { SpaceClaims } from "../recording/space-claims.js";
import type { Cursor, Stream } from "../stream/stream.js";
import type { Clock } from "../system/clock.js";
import type { Report } from "../system/report.js";

export interface SinkContext {
  readonly name: string;
  /** The same in every capture process of one run. It outlives a ring, which on the portable path dies with its process. */
  readonly runId?: string;
  readonly stream: Stream;
  readonly cursor: Cursor;
  readonly clock: Clock;
  readonly report: Report;
  /**
   * Aborts when the sink must stop promptly, whatever is left to read. The reason is a `StopReason`.
   * It aborts at once for a handover, and some seconds into a drain that is not advancing.
   */
  readonly signal: AbortSignal;
  /** Aborts when the run was told to stop or the sink was removed: write what can be written, but wait for nothing. */
  readonly hurry: AbortSignal;
  readonly space: SpaceClaims;
  /** Makes the server accept on the `listen` endpoint and resolves to the bound address. Close it when done. */
  listen(server: Server): Promise<string>;
  /** Has a child's process group ended if this process is killed. Returns a function to call once it is gone. */
  adopt(pid: number): () => void;
}

/** `handover`: a successor goes on from the last commit. `abandon`: what is left is lost. */
export type StopReason = "handover" | "abandon";

export type SinkCommand =
  | { command: "rotate" | "trigger" | "clients" }
  | { command: "attach"; path: string; start?: string; burstMin?: string; burstMax?: string }
  | { command: "detach"; client?: string; flush: boolean };

export interface ClientStatus {
  id: string;
  address: string;
  bytes_sent: number;
  records_dropped: number;
  behind_bytes: number;
  connected: string;
  last_activity: string;
}

/** What a sink adds to the status that every sink has. */
export interface SinkDetails {
  /** Why it is not writing as it should, such as a full disk or an unreachable peer. It makes the run unhealthy. */
  trouble?: string;
  /** Waiting for disk space. */
  disk_full?: boolean;
  /** Outside its `when`. */
  standby?: boolean;
  /** The open segment. */
  file?: string;
  /** Segments sealed in this run. */
  segments?: number;
  /** The bound address of a listener. */
  address?: string;
  clients?: number;
  bytes_to_serve?: number;
  bytes_served?: number;
}

export interface Sink<Settings extends SinkSettings = SinkSettings> {
  /**
   * Resolves when the cursor has ended, or the signal has aborted, and all is closed. Rejects if the sink fails.
   * The runner books and reports whatever is then uncommitted as lost, unless it was a handover.
   */
  readonly done: Promise<void>;
  details(): SinkDetails;
  /** True if it ended because its reader wants no more, as with `| head`. What is left is then skipped, not lost. */
  satisfied?(): boolean;
  /** Takes new settings that differ only in the fields that plan/live-fields.ts lists. */
  update?(settings: Settings): void;
  /** Answers `takeup ctl` with JSON, or throws. */
  command?(command: SinkCommand): Promise<unknown>;
}

/** Resolves once the sink is ready; rejects if it cannot start, which fails a start-up or rolls a reload back. */
export type OpenSink<Settings extends SinkSettings> = (
  settings: Settings,
  context: SinkContext,
) => Promise<Sink<Settings>>;
