import type { Server } from "node:net";
import type { SourcePlan } from "../plan/plan.js";
import type { SourceSettings } from "../recipe/settings.js";
import type { StreamWriter } from "../stream/stream.js";
import type { Clock } from "../system/clock.js";
import type { Report } from "../system/report.js";

export interface SourceSocket {
  /** Differs for every socket of a run. */
  id: number;
  fd: number;
  address: string;
  /** What the kernel had dropped before the socket was this source's. */
  dropsBefore: number;
}

export interface SourceContext<Settings extends SourceSettings = SourceSettings> {
  readonly name: string;
  readonly settings: Settings;
  /** Can change at a reload while the source runs. */
  readonly needs: SourcePlan["needs"];
  /** Its `info` already holds what the recipe says. `stop_after` and `pace` are applied behind it. */
  readonly writer: StreamWriter;
  readonly clock: Clock;
  readonly report: Report;
  /** Aborts when the source must stop. It takes in what it already has, commits and returns. */
  readonly signal: AbortSignal;
  /** Aborts when `idle_timeout` passes without a commit of new records, while there was room for them. */
  readonly idle: AbortSignal;
  /** The datagram socket that the supervisor keeps, on the fast path. */
  readonly socket: SourceSocket | undefined;
  /** How long it may let input gather, for the sake of efficiency, before its sinks would mind. */
  readonly latencyMs: number;
  /** Memory of the source's own that outlives a killed process, on the fast path. It starts as zeros. */
  scratch(bytes: number): Buffer;
  /** Call it when data would now be received, with the bound address if there is one. */
  ready(address?: string): void;
  /** Makes the server accept on the `listen` endpoint and resolves to the bound address. Close it when done. */
  listen(server: Server): Promise<string>;
  /** Has a child's process group ended if this process is killed. Returns a function to call once it is gone. */
  adopt(pid: number): () => void;
  /** Adds to a counter shown in status and metrics, such as `late` or `continuity_errors`. */
  count(counter: string, amount: number): void;
  /** The payload bytes that the source will give in all, if it knows: for progress bars. */
  expect(bytes: number): void;
}

/**
 * Runs one attempt of a source: resolves at the end of its input or when told to stop, and rejects on failure.
 * The runner applies `restart`, and stores a gap between the attempts of a live source.
 */
export type RunSource<Settings extends SourceSettings> = (context: SourceContext<Settings>) => Promise<void>;
