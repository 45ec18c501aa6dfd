import { humanDuration } from "../../formats/human.js";
import type { SinkParts } from "./sink-parts.js";

const LEAST_JUMP_MS = 5000;
const DAY_MS = 86_400_000;
/** A live recording that seems to have stood still for longer may be looking at a wrong clock. */
const SUSPECT_DOWNTIME_MS = 28 * DAY_MS;

/** The clock that segments age by: the wall clock less its jumps, so that setting it deletes nothing. */
export class AgeClock {
  private skewMs: number;
  private doubtedSinceMs: number | undefined;

  constructor(private readonly parts: SinkParts) {
    this.skewMs = this.skew();
  }

  /** Compares the clock with the catalog, once that is read. */
  start(): void {
    const { store, context, settings } = this.parts;
    const newest = store.catalog.present.get(store.catalog.summary.next.id - 1);
    if (!newest) return;
    const idleMs = this.now() - newest.sealedMs;
    if (idleMs < -LEAST_JUMP_MS) this.shift(idleMs);
    if (idleMs < Math.max(SUSPECT_DOWNTIME_MS, settings.keep.age ?? Infinity) || context.stream.waits) return;
    this.doubtedSinceMs = context.clock.monotonic();
    const message =
      `the newest segment is ${humanDuration(idleMs)} old by this clock, so keep.age would delete them all: ` +
      `it waits ${humanDuration(this.doubtMsLeft)}, in case the clock is wrong`;
    context.report("warn", "clock.doubted", { message });
  }

  now(): number {
    const jumpMs = this.skew() - this.skewMs;
    this.skewMs += jumpMs;
    if (Math.abs(jumpMs) >= LEAST_JUMP_MS) {
      // A jump while in doubt is taken for the correction that was hoped for.
      if (this.doubtMsLeft === 0 || jumpMs > 0) this.shift(jumpMs);
      const message = `the clock jumped ${humanDuration(Math.abs(jumpMs))} ${jumpMs > 0 ? "forward" : "back"}`;
      this.parts.context.report("warn", "clock.jumped", { ms: Math.round(jumpMs), message });
    }
    return Math.round(this.parts.context.clock.now() - this.parts.store.catalog.summary.clockShiftMs);
  }

  /** Nothing is deleted for its age before this has passed. */
  get doubtMsLeft(): number {
    if (this.doubtedSinceMs === undefined) return 0;
    const doubtMs = Math.min(DAY_MS, this.parts.settings.keep.age ?? 0);
    return Math.max(0, this.doubtedSinceMs + doubtMs - this.parts.context.clock.monotonic());
  }

  private shift(jumpMs: number): void {
    const { store } = this.parts;
    store.add({ type: "clock", shiftMs: Math.round(store.catalog.summary.clockShiftMs + jumpMs) });
  }

  private skew(): number {
    const { clock } = this.parts.context;
    return clock.now() - clock.monotonic();
  }
}
