import type { Ring } from "../stream/ring.js";
import type { Clock } from "../system/clock.js";

/** What a framer holds back for its flags is shown after this much silence. */
const HOLD_MS = 500;

export interface SilenceListener {
  /** Read anew at each check, since a reload can change it. */
  timeoutMs(): number | undefined;
  idle(): void;
  active(): void;
}

/** Notices when a source falls silent. A commit costs it no timer: one timer looks now and then. */
export class SilenceWatch {
  private idle = false;
  private begun = false;
  private lastDataMs: number;
  private records: number;
  private cancelCheck = () => {};
  private cancelLift: (() => void) | undefined;

  constructor(
    private readonly ring: Ring,
    private readonly clock: Clock,
    private readonly listener: SilenceListener,
  ) {
    this.lastDataMs = clock.monotonic();
    this.records = ring.writer.appended.records;
    ring.onPublish = () => this.onCommit();
  }

  /** The source is ready, so silence counts from now. */
  begin(): void {
    this.begun = true;
    this.lastDataMs = this.clock.monotonic();
    this.check();
  }

  check(): void {
    this.cancelCheck();
    const timeoutMs = this.listener.timeoutMs();
    if (timeoutMs === undefined || this.idle || !this.begun) return;
    // A source that is waiting for its sinks is not silent.
    if (!this.ring.hasRoom) this.lastDataMs = this.clock.monotonic();
    const leftMs = this.lastDataMs + timeoutMs - this.clock.monotonic();
    if (leftMs > 0) {
      this.cancelCheck = this.clock.after(leftMs, () => this.check());
      return;
    }
    this.idle = true;
    this.listener.idle();
  }

  stop(): void {
    this.cancelCheck();
    this.cancelLift?.();
    this.ring.onPublish = undefined;
    this.ring.writer.lift();
  }

  private onCommit(): void {
    const { writer } = this.ring;
    if (writer.holding) this.cancelLift ??= this.clock.after(HOLD_MS, () => this.lift());
    const { records } = writer.appended;
    if (records === this.records) return;
    this.records = records;
    this.lastDataMs = this.clock.monotonic();
    if (!this.idle) return;
    this.idle = false;
    this.listener.active();
    this.check();
  }

  private lift(): void {
    const leftMs = this.lastDataMs + HOLD_MS - this.clock.monotonic();
    const waiting = leftMs > 0 || !this.ring.hasRoom;
    this.cancelLift = waiting ? this.clock.after(Math.max(leftMs, 50), () => this.lift()) : undefined;
    if (!waiting) this.ring.writer.lift();
  }
}
