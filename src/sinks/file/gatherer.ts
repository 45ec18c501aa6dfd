import { MIN_ENTRY_BYTES } from "../../stream/chunk.js";
import { ORIGIN, type Position } from "../../stream/stream.js";
import type { SinkContext } from "../sink.js";
import { gatherMs } from "./cadence.js";

const GATHER_BYTES = 3 * 1024 * 1024;

/** Lets records gather in the ring until a write is worth its system calls. It has no timer while nothing comes. */
export class Gatherer {
  /** Something has arrived since `caughtUp`. */
  hasNews = false;
  private isNudged = false;
  private seen: Position = ORIGIN;
  private wake: (() => void) | undefined;
  private cancelGather: (() => void) | undefined;
  private readonly enoughBytes: number;

  constructor(private readonly context: SinkContext) {
    this.enoughBytes = Math.min(GATHER_BYTES, context.stream.capacityBytes / 4);
    context.cursor.listen(() => {
      this.hasNews = true;
      this.consider();
    });
    for (const signal of [context.signal, context.hurry]) {
      signal.addEventListener("abort", () => this.nudge(), { once: true });
    }
  }

  /** The sink has taken all that it wants for now. What it left in the ring does not count as new. */
  caughtUp(): void {
    this.hasNews = this.isNudged = false;
    this.seen = this.context.stream.head;
  }

  /** Ends the current or the next wait. */
  nudge(): void {
    this.isNudged = true;
    this.wake?.();
  }

  async wait(limitMs: number): Promise<void> {
    if (this.isNudged) return;
    const cancelLimit = limitMs === Infinity ? undefined : this.context.clock.after(limitMs, () => this.nudge());
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      this.consider();
    });
    cancelLimit?.();
    this.cancelGather?.();
    this.wake = this.cancelGather = undefined;
  }

  private consider(): void {
    const { cursor, clock, stream } = this.context;
    if (!this.wake || !this.hasNews) return;
    // Tiny records fill the ring by their number.
    const newBytes = Math.max(
      stream.head.bytes - this.seen.bytes,
      (stream.head.entry - this.seen.entry) * MIN_ENTRY_BYTES,
    );
    if (newBytes >= this.enoughBytes || cursor.ending) this.wake();
    else this.cancelGather ??= clock.after(gatherMs(), () => this.nudge());
  }
}
