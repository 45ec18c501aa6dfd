import { humanBytes, humanDuration } from "../../formats/human.js";
import { nearestFolder } from "../../recording/space-ledger.js";
import { finishesWithin } from "../../system/clock.js";
import { PermanentError } from "../../system/errors.js";
import type { Recorder } from "./recorder.js";
import type { Retention } from "./retention.js";
import type { Sealer } from "./sealer.js";
import { pause, type SinkParts } from "./sink-parts.js";
import { ReserveReachedError } from "./space-budget.js";

/** The sink gives up for lack of space. What it was holding is stored as a gap first. */
export class OutOfSpaceError extends PermanentError {}

interface Shortage {
  freeBytes: number;
  neededBytes: number;
}

interface Wait extends Shortage {
  sinceMs: number;
  freedMs: number;
  polls: number;
}

const FIRST_RETRY_MS = 100;
const ROOM_TO_RETURN_BYTES = 64 * 1024 * 1024;

/** `space.when_full`: what happens when even a small write finds no room. */
export class FullDisk {
  /** The spill folder in use. */
  root: string | undefined;
  private wait: Wait | undefined;
  private rootsTried = 0;
  private hasHadLastTry = false;
  private sameSettings = new AbortController();
  private dropUntilMs = -Infinity;
  private lookedHomeMs = -Infinity;

  constructor(
    private readonly parts: SinkParts,
    private readonly recorder: Recorder,
    private readonly sealer: Sealer,
    private readonly retention: Retention,
  ) {}

  get isFull(): boolean {
    return this.wait !== undefined;
  }

  /** Until the next poll, records are counted as lost without a try. */
  get isDropping(): boolean {
    return this.parts.context.clock.monotonic() < this.dropUntilMs;
  }

  /** Resolves when it is time for another try, or to drop. */
  async handle(error: unknown, writeBytes: number): Promise<void> {
    const { settings, context } = this.parts;
    const { when_full: policy, poll } = settings.space;
    if ((await this.retention.findGone()) > 0) return;
    if (policy === "evict" && (await this.evict())) return;
    if (policy === "spill" && (await this.spill())) return;
    if (error instanceof ReserveReachedError && error.never) throw error.never;
    const shortage = error instanceof ReserveReachedError ? error : await this.measure(writeBytes);
    if (policy === "stop") throw new OutOfSpaceError(`${this.describe(shortage)}, and when_full is "stop"`);
    // The write may have failed before room was made and the stop was asked for.
    if (context.hurry.aborted && !this.hasHadLastTry) {
      this.hasHadLastTry = true;
      return;
    }
    const wait = this.noteWait(shortage);
    if (policy === "drop" || context.hurry.aborted) {
      await this.recorder.end(false);
      this.dropUntilMs = context.hurry.aborted ? Infinity : context.clock.monotonic() + poll;
      return this.warn(wait, "dropping records");
    }
    const msLeft = this.msUntilTimeout(wait);
    if (settings.mode === "segments" && this.blocksMover(wait)) await this.sealOpen();
    this.warn(wait, "waiting");
    // Without a reserve, a try costs only a failed write, so a short squeeze is got over sooner.
    const delayMs = settings.space.min_free === undefined ? Math.min(poll, FIRST_RETRY_MS * 2 ** wait.polls) : poll;
    wait.polls++;
    await pause(context, Math.min(delayMs, msLeft), this.sameSettings.signal);
  }

  wrote(): void {
    const { wait, parts } = this;
    this.rootsTried = 0;
    if (!wait) return;
    this.wait = undefined;
    parts.troubles.clear("space");
    const waitedMs = Math.round(parts.context.clock.monotonic() - wait.sinceMs);
    const message = `there is room again after ${humanDuration(waitedMs)}`;
    const fields = { free: wait.freeBytes, needed: wait.neededBytes, waited_ms: waitedMs };
    parts.context.report("info", "space.resumed", { ...fields, message });
  }

  /** New settings end a drop or a pause that the old ones began. */
  reconsider(): void {
    this.sameSettings.abort();
    this.sameSettings = new AbortController();
    this.dropUntilMs = -Infinity;
  }

  /** Where the next segment goes: back in the sink's own folder as soon as that has ample room. */
  async nextRoot(): Promise<string | undefined> {
    const { settings, context, store } = this.parts;
    const { min_free: reserveBytes = 0, poll, spill_to: roots } = settings.space;
    if (this.root !== undefined && !roots.includes(this.root)) this.root = undefined;
    if (this.root === undefined || context.clock.monotonic() - this.lookedHomeMs < poll) return this.root;
    this.lookedHomeMs = context.clock.monotonic();
    const { freeBytes, totalBytes } = await store.disk.space((await nearestFolder(store.disk, store.dir)).path);
    const ampleBytes = Math.min(Math.max(ROOM_TO_RETURN_BYTES, settings.rotate.size ?? 0), totalBytes / 2);
    if (this.rootsTried === 0 && freeBytes >= reserveBytes + ampleBytes) this.moveTo(undefined, "has room again");
    return this.root;
  }

  private async evict(): Promise<boolean> {
    if (await this.retention.evict(this.root)) return true;
    await this.sealOpen();
    return this.retention.evict(this.root);
  }

  private async spill(): Promise<boolean> {
    const roots = [undefined, ...this.parts.settings.space.spill_to];
    const hasNext = ++this.rootsTried < roots.length;
    if (!hasNext) this.rootsTried = 0;
    await this.recorder.end(true);
    this.lookedHomeMs = this.parts.context.clock.monotonic();
    const next = roots[(roots.indexOf(this.root) + 1) % roots.length];
    if (hasNext && !this.wait) this.moveTo(next, `takes over from ${this.dir}, which is full`);
    this.root = next;
    return hasNext;
  }

  private moveTo(root: string | undefined, why: string): void {
    this.root = root;
    this.parts.context.report("warn", "space.spilled", { dir: this.dir, message: `${this.dir} ${why}` });
  }

  /** A mover takes only sealed files. It has none, or has freed nothing for a whole poll and may leave the newest. */
  private blocksMover({ freedMs }: Wait): boolean {
    const { store, context, settings } = this.parts;
    const hasSealed = store.catalog.present.size + this.sealer.waiting.files > 0;
    return !hasSealed || context.clock.monotonic() - freedMs >= settings.space.poll;
  }

  private async sealOpen(): Promise<void> {
    const { context, settings } = this.parts;
    await this.recorder.end(false);
    await finishesWithin(context.clock, settings.space.poll, this.sealer.drained());
  }

  private async measure(neededBytes: number): Promise<Shortage> {
    const { disk } = this.parts.store;
    return { freeBytes: (await disk.space((await nearestFolder(disk, this.dir)).path)).freeBytes, neededBytes };
  }

  private noteWait({ freeBytes, neededBytes }: Shortage): Wait {
    const nowMs = this.parts.context.clock.monotonic();
    const wait = this.wait ?? { sinceMs: nowMs, freedMs: nowMs, polls: 0, freeBytes, neededBytes };
    this.wait = { ...wait, freeBytes, neededBytes, freedMs: freeBytes > wait.freeBytes ? nowMs : wait.freedMs };
    return this.wait;
  }

  private msUntilTimeout(wait: Wait): number {
    const { timeout = Infinity, stall_timeout: stallTimeout = Infinity } = this.parts.settings.space;
    const nowMs = this.parts.context.clock.monotonic();
    const [waitLeftMs, stallLeftMs] = [wait.sinceMs + timeout - nowMs, wait.freedMs + stallTimeout - nowMs];
    const fail = (why: string) => new OutOfSpaceError(`${this.describe(wait)}, and ${why}`);
    if (waitLeftMs <= 0) throw fail(`space.timeout (${humanDuration(timeout)}) has passed`);
    if (stallLeftMs <= 0) throw fail(`nothing was freed within space.stall_timeout (${humanDuration(stallTimeout)})`);
    return Math.min(waitLeftMs, stallLeftMs);
  }

  private warn(wait: Wait, action: string): void {
    const message = `${this.describe(wait)}: ${action}`;
    this.parts.troubles.set("space", message);
    const event = action === "waiting" ? "space.waiting" : "space.dropping";
    this.parts.context.report("warn", event, {
      dir: this.dir,
      free: wait.freeBytes,
      needed: wait.neededBytes,
      message,
    });
  }

  private describe({ freeBytes, neededBytes }: Shortage): string {
    return `the disk of ${this.dir} is full (${humanBytes(freeBytes)} free, ${humanBytes(neededBytes)} needed)`;
  }

  private get dir(): string {
    return this.root ?? this.parts.store.dir;
  }
}
