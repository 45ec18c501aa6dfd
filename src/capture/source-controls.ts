import type { SourcePlan } from "../plan/plan.js";
import type { Ring } from "../stream/ring.js";
import { comparePositions } from "../stream/stream.js";
import type { Clock } from "../system/clock.js";
import { pacingOf } from "./source-traits.js";
import { stopAfter } from "./stop-after.js";

/** What acts on a source from behind its writer, and can change while it runs: `stop_after` and the pacer. */
export class SourceControls {
  private removeLimit = () => {};
  private stopPacer = () => {};
  private pacing: string | undefined;

  constructor(
    private readonly ring: Ring,
    private readonly clock: Clock,
    private readonly onLimit: () => void,
  ) {}

  async apply({ settings }: SourcePlan): Promise<void> {
    this.removeLimit();
    const limit = settings.stop_after;
    this.removeLimit = limit ? stopAfter(limit, this.ring, this.clock, this.onLimit) : () => {};

    const options = pacingOf(settings);
    const pacing = JSON.stringify(options ?? null);
    if (pacing === this.pacing) return;
    this.pacing = pacing;
    this.stopPacer();
    if (!options) return this.ring.removeGate();
    const gate = this.ring.gate();
    const { startPacer } = await import("../stream/pacer.js");
    if (pacing === this.pacing) this.stopPacer = startPacer(gate, options, this.clock);
  }

  /** Starts the schedule anew, for an input whose times have nothing to do with the last one's. */
  restartPacer(plan: SourcePlan): Promise<void> {
    this.pacing = undefined;
    return this.apply(plan);
  }

  /** Resolves when readers have been shown all that the source read ahead. */
  played(signal: AbortSignal): Promise<void> {
    return this.ring.until(() => comparePositions(this.ring.head, this.ring.writer.published) >= 0, signal);
  }

  stop(): void {
    this.pacing = undefined;
    this.removeLimit();
    this.stopPacer();
  }
}
