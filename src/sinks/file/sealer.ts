import { humanBytes, humanCount } from "../../formats/human.js";
import type { OpenSegment } from "../../recording/open-segment.js";
import { SealJob, type SealOutcome, type Stamp, sealAll } from "../../recording/seal.js";
import type { SealedSegment } from "../../recording/segment.js";
import { isDiskFull } from "../../system/disk.js";
import { messageOf } from "../../system/errors.js";
import { Chore, pause, retryDelayMs, type SinkParts } from "./sink-parts.js";

/** Each holds two descriptors. Past this many, writing waits and the ring takes up the slack. */
const MOST_WAITING = 64;
const ATTEMPTS_WHEN_STOPPING = 3;
/** Loose gaps come in floods, and each commit holds them meanwhile. */
const SAVE_DELAY_MS = 1000;

export interface SealerListener {
  stamp(): Stamp;
  /** After the catalog has the segments. */
  sealed(outcomes: SealOutcome[]): void;
}

/** Seals segments and saves the catalog behind the writing: in order, and in groups when they come fast. */
export class Sealer {
  sealedCount = 0;
  /** Why it gave up while the sink was stopping. The next run seals what is left. */
  failure: Error | undefined;
  private readonly jobs: SealJob[] = [];
  private readonly chore = new Chore(() => this.work());
  private waiters: (() => void)[] = [];
  private cancelSave: (() => void) | undefined;
  private beforeSave: (() => void) | undefined;
  private isClosing = false;

  constructor(
    private readonly parts: SinkParts,
    private readonly listener: SealerListener,
  ) {}

  /** Those that the catalog does not have yet. */
  get waiting(): { files: number; bytes: number } {
    const jobs = this.jobs.filter(({ segment }) => segment.state.id >= this.parts.store.catalog.summary.next.id);
    return { files: jobs.length, bytes: jobs.reduce((sum, { segment }) => sum + segment.fileBytes, 0) };
  }

  push(segment: OpenSegment, isDeleted: boolean): void {
    this.jobs.push(new SealJob(this.parts.store, segment, isDeleted));
    this.chore.request();
  }

  room(): Promise<void> {
    return this.until(() => this.jobs.length < MOST_WAITING);
  }

  drained(): Promise<void> {
    return this.until(() => this.jobs.length === 0);
  }

  /** Saves the catalog within a second. `prepare` adds entries that only count in their latest form. */
  saveSoon(prepare?: () => void): void {
    this.beforeSave = prepare ?? this.beforeSave;
    if (this.isClosing) return;
    this.cancelSave ??= this.parts.context.clock.after(SAVE_DELAY_MS, () => {
      this.cancelSave = undefined;
      this.chore.request();
    });
  }

  /** Seals what is waiting and saves the catalog. It may be called again. */
  async close(): Promise<void> {
    this.isClosing = true;
    this.cancelSave?.();
    this.chore.request();
    await this.chore.idle();
    for (const { segment } of this.jobs.splice(0)) await segment.close();
  }

  announce({ segment, loss }: SealOutcome): void {
    const { report } = this.parts.context;
    const fields = segmentFields(this.parts, segment);
    const size = `${humanBytes(segment.bytes || segment.payloadBytes)}, ${humanCount(segment.records, "record")}`;
    if (loss) {
      report("error", "segment.lost", { ...fields, message: `${fields.path} vanished before it was sealed (${size})` });
      return;
    }
    this.sealedCount++;
    report("info", "segment.sealed", { ...fields, message: `sealed ${fields.path} (${size})` });
  }

  private async until(condition: () => boolean): Promise<void> {
    while (!condition()) {
      if (this.failure) throw this.failure;
      await new Promise<void>((resolve) => this.waiters.push(resolve));
    }
  }

  private async work(): Promise<void> {
    const group = this.failure ? [] : this.jobs.slice();
    const outcomes = group.length > 0 ? await this.seal(group) : [];
    await this.save();
    this.jobs.splice(0, outcomes.length);
    for (const outcome of outcomes) this.announce(outcome);
    if (outcomes.length > 0) this.listener.sealed(outcomes);
    for (const wake of this.waiters.splice(0)) wake();
  }

  private async seal(group: SealJob[]): Promise<SealOutcome[]> {
    const { store, context, troubles } = this.parts;
    for (let failures = 0, lastChances = ATTEMPTS_WHEN_STOPPING; ; failures++) {
      try {
        const outcomes = await sealAll(store, group, this.listener.stamp());
        troubles.clear("seal");
        return outcomes;
      } catch (error) {
        const what = `seal ${group[0]?.segment.path}`;
        troubles.failed("seal", what, error);
        // A full disk is worth waiting for, unless the run was told to stop.
        const isStopping = context.signal.aborted || context.hurry.aborted || (this.isClosing && !isDiskFull(error));
        if (isStopping && --lastChances === 0) {
          this.failure = new Error(`cannot ${what}: ${messageOf(error)}. The next run, or verify --repair, seals it`);
          return [];
        }
        if (!isStopping) await pause(context, retryDelayMs(failures));
      }
    }
  }

  private async save(): Promise<void> {
    const { store, troubles } = this.parts;
    this.beforeSave?.();
    this.beforeSave = undefined;
    try {
      await store.save();
      troubles.clear("catalog");
    } catch (error) {
      // Nothing is at risk meanwhile: each index ends with its segment's catalog entry.
      troubles.failed("catalog", "save the catalog", error);
      this.saveSoon();
    }
  }
}

export function segmentFields({ store }: SinkParts, segment: SealedSegment) {
  const { index, bytes, records, start, end, offset } = segment;
  return { path: store.layout.sealed(segment), index, bytes, records, start, end, offset };
}
