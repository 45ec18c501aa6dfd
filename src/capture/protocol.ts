// What the supervisor and a capture process say to each other.
import type { SourcePlan } from "../plan/plan.js";
import type { SpaceGrant, SpaceRequest } from "../recording/space-claims.js";
import type { SinkCommand, SinkDetails } from "../sinks/sink.js";
import type { Books, Losses, Tally } from "../stream/books.js";
import type { EventFields, Level } from "../system/report.js";

/** The descriptor on which a capture process receives others. */
export const CHANNEL_FD = 4;
/** The variable in which NODE_EXTRA_CA_CERTS gets past a capture process's start-up. */
export const SET_ASIDE_CERTS = "TAKEUP_EXTRA_CA_CERTS";

/** A socket that the supervisor keeps. `handle` stands for its descriptor, whose number differs in each process. */
export interface HeldSocket {
  handle: number;
  address: string;
  dropsBefore: number;
  /** It was another source's, and would go back to that one in a rollback. So it is not read before `settle`. */
  borrowed?: boolean;
  /** Why there is no socket after all. Its component fails with this. */
  error?: string;
}

/** A source with its sinks, as it should be. Applying the same job twice changes nothing. */
export interface Job {
  id: number;
  plan: SourcePlan;
  /** The handle of the ring's memory. On the portable path there is none, nor any socket. */
  ring?: number;
  /** By `componentKey`. */
  sockets: Record<string, HeldSocket>;
  /** Sinks that `ctl pause` has paused. */
  paused: string[];
  /** Only the pauses have changed, so what has failed gets no new try. */
  pausesOnly?: boolean;
  /** Stop the source, let the sinks finish, and report `finished`. */
  retire: boolean;
}

export function componentKey(kind: "source" | "sink", name: string): string {
  return `${kind} "${name}"`;
}

export interface Failure {
  /** A `componentKey`. */
  component: string;
  /** The source's whole process cannot start, whichever of its parts is to blame. */
  fatal?: boolean;
  message: string;
}

export interface SourceReport {
  state: "starting" | "running" | "idle" | "restarting" | "ended" | "failed";
  error?: string;
  /** The bound address. */
  address?: string;
  received: Tally;
  /** By reason: what never reached the ring. */
  lost: Losses;
  buffer: { used: number; size: number };
  /** Of the source itself and of its process. */
  restarts: number;
  counters: Record<string, number>;
  /** The bytes a finite source will give in all, if it knows. */
  expected_bytes?: number;
}

export interface SinkReport extends Books, SinkDetails {
  name: string;
  state: "starting" | "running" | "paused" | "ended" | "failed";
  error?: string;
}

export interface JobReport {
  /** Of the job that was applied last. */
  id: number;
  name: string;
  source: SourceReport;
  sinks: SinkReport[];
}

export interface CaptureMethods {
  /** Announces descriptors that are waiting on the channel. */
  descriptors(handles: number[]): void;
  /** Answers once all that changed is ready or has failed. A reload waits for nothing that is stalled. */
  apply(request: { jobs: Job[]; reload: boolean }): Promise<Failure[]>;
  /** Lets go of sources that go on in another process. */
  release(sources: string[]): Promise<void>;
  /** No rollback will come: forgets removed sinks, and closes all descriptors but these. */
  settle(handles: number[]): void;
  report(nothing: null): { jobs: JobReport[]; memoryBytes: number };
  command(request: { source: string; sink: string; command: SinkCommand }): Promise<unknown>;
  exit(nothing: null): void;
}

export interface SupervisorMethods {
  event(event: { level: Level; event: string; fields: EventFields }): void;
  /** A source of the process has begun to read, whether or not its sinks have opened. Told once. */
  reading(nothing: null): void;
  /** The source has ended and all its sinks are closed. */
  finished(report: JobReport): void;
  /** A command's process group, to be ended if this process is killed. */
  child(child: { pid: number; alive: boolean }): void;
  claimSpace(claim: { holder: string; request: SpaceRequest }): Promise<SpaceGrant>;
  releaseSpace(holder: string): void;
}
