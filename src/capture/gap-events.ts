import { humanBytes, humanCount } from "../formats/human.js";
import type { Gap } from "../formats/records.js";
import { mergeGaps } from "../stream/books.js";
import type { Clock } from "../system/clock.js";
import type { Report } from "../system/report.js";

const QUIET_MS = 1000;

interface Run {
  sink: string | undefined;
  /** The gaps since the last event, as one. */
  pending?: { gap: Gap; count: number };
  cancel(): void;
}

/**
 * Turns gaps into events. Overload makes a thousand gaps a second, so after one event the next of its kind waits
 * a second and sums up those between. The recording still stores each on its own.
 */
export class GapEvents {
  private readonly runs = new Map<string, Run>();

  constructor(
    private readonly clock: Clock,
    private readonly report: Report,
  ) {}

  add(gap: Gap, sink: string | undefined, count = 1): void {
    const key = JSON.stringify([sink, gap.reason]);
    const run = this.runs.get(key);
    if (run) {
      run.pending = run.pending
        ? { gap: mergeGaps(run.pending.gap, gap), count: run.pending.count + 1 }
        : { gap, count };
      return;
    }
    this.emit(gap, sink, count);
    const cancel = this.clock.after(QUIET_MS, () => {
      const pending = this.runs.get(key)?.pending;
      this.runs.delete(key);
      if (pending) this.add(pending.gap, sink, pending.count);
    });
    this.runs.set(key, { sink, cancel });
  }

  flush(): void {
    for (const { sink, pending, cancel } of this.runs.values()) {
      cancel();
      if (pending) this.emit(pending.gap, sink, pending.count);
    }
    this.runs.clear();
  }

  private emit(gap: Gap, sink: string | undefined, gaps: number): void {
    const known = [
      gap.records !== null && humanCount(gap.records, "record"),
      gap.bytes !== null && humanBytes(gap.bytes),
    ];
    const amount = known.filter(Boolean).join(", ") || "an unknown amount";
    const message = `${gap.skipped ? "skipped" : "lost"} ${amount}${gaps > 1 ? ` in ${gaps} gaps` : ""} (${gap.reason})`;
    this.report(gap.skipped ? "info" : "warn", "gap", { sink, ...gap, gaps, message });
  }
}
