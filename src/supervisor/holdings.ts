import type { HeldSocket, Job } from "../capture/protocol.js";
import type { SourcePlan } from "../plan/plan.js";
import { hasFastPath } from "../system/platform.js";
import type { Report } from "../system/report.js";

/** What the supervisor holds so that it outlives any capture process: sockets, and the memory of rings. */
export interface Holdings {
  /**
   * A socket for each component that needs one, by `componentKey`. Sockets that are not wanted stay open. If one of
   * the `vital` components cannot have its port, it stops short, before it has touched anything that is in use.
   */
  assignSockets(sources: SourcePlan[], vital: Set<string>): Promise<Map<string, HeldSocket>>;
  /** Call it once the assignment is certain to be used. */
  divert(): void;
  ringFor(source: string): number | undefined;
  /** Closes all but the sockets of these jobs and the rings of these sources. */
  keepOnly(jobs: Job[], sources: Set<string>): void;
  /** Undefined where descriptors cannot be passed. */
  openChannel(): Channel | undefined;
}

export interface Channel {
  /** The descriptor for the child to inherit. */
  theirs: number;
  /** Call it once the child has inherited its end. */
  started(): void;
  /** Returns the handles that it sent: those that are still open. */
  send(handles: number[]): number[];
  close(): void;
}

export function handlesOf(jobs: Job[]): number[] {
  return jobs.flatMap(({ ring, sockets }) => [...Object.values(sockets).map(({ handle }) => handle), ring ?? -1]);
}

export async function createHoldings(report: Report): Promise<Holdings> {
  if (hasFastPath()) return (await import("./linux-holdings.js")).linuxHoldings(report);
  // On the portable path each capture process opens what it needs.
  return {
    assignSockets: async () => new Map(),
    divert() {},
    ringFor: () => undefined,
    keepOnly() {},
    openChannel: () => undefined,
  };
}
