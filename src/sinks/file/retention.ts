import { humanBytes } from "../../formats/human.js";
import { bytesOnDisk } from "../../recording/catalog.js";
import { finishDeleting, markGone } from "../../recording/remove-segment.js";
import type { SealedSegment } from "../../recording/segment.js";
import type { AgeClock } from "./age-clock.js";
import { segmentFields } from "./sealer.js";
import { Chore, type SinkParts } from "./sink-parts.js";

/** Files looked for after each seal. More than one, so that the search keeps ahead of any mover. */
const LOOKS_A_SEAL = 2;
const MOST_LOOKS = 64;
const MOST_DELETIONS = 256;
const RETRY_MS = 5000;

export interface RetentionView {
  /** The open segment, and those that are being sealed. */
  unsealed(): { files: number; bytes: number };
  /** The hook's attempts for it are used up. */
  hasFailedHook(id: number): boolean;
  /** The catalog has changed. */
  changed(): void;
}

/** Deletes the oldest segments, as `keep` asks or to make room, and notices those that another program took. */
export class Retention {
  private readonly chore = new Chore(() => this.pass());
  private looking: Iterator<SealedSegment> | undefined;
  private looksOwed = 0;
  private searchedMs = -Infinity;
  private cancelTimer: (() => void) | undefined;
  private turn: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly parts: SinkParts,
    private readonly ageClock: AgeClock,
    private readonly view: RetentionView,
  ) {}

  /** `sealed` is the number of segments that were added. */
  request(sealed = 0): void {
    this.looksOwed += sealed * LOOKS_A_SEAL;
    if (!this.isClosed) this.chore.request();
  }

  /** Cheap enough to call after each write. */
  check(): void {
    if (this.expired(1, false).length > 0) this.request();
  }

  /** Notices the oldest files that were taken, which frees their indexes. Tells how many. One look if none was. */
  findGone(): Promise<number> {
    return this.inTurn(async () => {
      const gone: SealedSegment[] = [];
      for (const segment of this.parts.store.catalog.present.values()) {
        if (!(await this.isGone(segment))) break;
        gone.push(segment);
      }
      await markGone(this.parts.store, gone);
      return gone.length;
    });
  }

  /** Deletes the oldest segment under a root, whatever `keep` and the hook say. Tells whether there was one. */
  evict(root: string | undefined): Promise<boolean> {
    return this.inTurn(async () => {
      for (const segment of this.parts.store.catalog.present.values()) {
        if (segment.root !== root || this.isProtected(segment)) continue;
        await this.delete([[segment, "evict"]]);
        return true;
      }
      return false;
    });
  }

  async close(): Promise<void> {
    await this.chore.idle();
    this.isClosed = true;
    this.cancelTimer?.();
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = Promise.allSettled([result]).then(() => undefined);
    return result;
  }

  private async pass(): Promise<void> {
    const { context, troubles } = this.parts;
    let delayMs: number;
    try {
      await this.inTurn(() => this.apply());
      troubles.clear("keep");
      delayMs = this.msUntilNextExpiry();
    } catch (error) {
      troubles.failed("keep", "delete old segments", error);
      delayMs = RETRY_MS;
    }
    this.cancelTimer?.();
    this.cancelTimer = delayMs === Infinity ? undefined : context.clock.after(delayMs, () => this.request());
  }

  private async apply(): Promise<void> {
    const nowMs = this.parts.context.clock.monotonic();
    // Files that are gone must not count against those that are left.
    const isSearchDue = nowMs - this.searchedMs >= 1000 && this.expired(1, false).length > 0;
    if (isSearchDue) this.searchedMs = nowMs;
    const looks = isSearchDue ? MOST_LOOKS + this.looksOwed : this.looksOwed;
    this.looksOwed = 0;
    await this.search(looks);
    const expired = this.expired(MOST_DELETIONS, true);
    await this.delete(expired);
    if (expired.length === MOST_DELETIONS) this.request();
  }

  private expired(most: number, byAge: boolean): [SealedSegment, string][] {
    const { settings, store } = this.parts;
    const { files = Infinity, size = Infinity, age = Infinity } = settings.keep;
    if (files === Infinity && size === Infinity && (age === Infinity || !byAge)) return [];
    const unsealed = this.view.unsealed();
    let [count, bytes] = [store.catalog.present.size + unsealed.files, store.catalog.presentBytes + unsealed.bytes];
    if (count <= files && bytes <= size && !byAge) return [];
    const oldestMs = byAge && this.ageClock.doubtMsLeft === 0 ? this.ageClock.now() - age : -Infinity;
    const expired: [SealedSegment, string][] = [];
    for (const segment of store.catalog.present.values()) {
      const rule = count > files ? "files" : bytes > size && count > 1 ? "size" : segment.sealedMs <= oldestMs && "age";
      if (!rule || expired.length >= most || this.awaitsHook(segment)) break;
      if (!this.isProtected(segment) && !this.view.hasFailedHook(segment.id)) expired.push([segment, rule]);
      count--;
      bytes -= bytesOnDisk(segment);
    }
    return expired;
  }

  private msUntilNextExpiry(): number {
    const { settings, store } = this.parts;
    if (settings.keep.age === undefined) return Infinity;
    for (const segment of store.catalog.present.values()) {
      if (this.awaitsHook(segment)) break;
      if (this.isProtected(segment) || this.view.hasFailedHook(segment.id)) continue;
      return Math.max(1, this.ageClock.doubtMsLeft, segment.sealedMs + settings.keep.age - this.ageClock.now());
    }
    return Infinity;
  }

  private awaitsHook({ id, hookDue }: SealedSegment): boolean {
    return hookDue === true && this.parts.settings.on_sealed !== undefined && !this.view.hasFailedHook(id);
  }

  /** Someone else's file that was appended to, or the one that will be. */
  private isProtected({ id, foreign }: SealedSegment): boolean {
    const { settings, store } = this.parts;
    const isLast = id === store.catalog.summary.next.id - 1 && this.view.unsealed().files === 0;
    return foreign === true || (settings.mode !== "segments" && isLast);
  }

  private async delete(segments: [SealedSegment, string][]): Promise<void> {
    const { store, context } = this.parts;
    const rules = new Map(segments.map(([{ id }, rule]) => [id, rule]));
    for (const id of rules.keys()) store.add({ type: "deleting", id });
    for (const segment of await finishDeleting(store)) {
      const [fields, rule] = [segmentFields(this.parts, segment), rules.get(segment.id) ?? "interrupted"];
      const why = rule === "evict" ? "to make room" : rule === "interrupted" ? "as planned earlier" : `by keep.${rule}`;
      const message = `deleted ${fields.path} (${humanBytes(segment.bytes)}) ${why}`;
      context.report("info", "segment.deleted", { ...fields, rule, message });
    }
    if (!store.file.isSaved) this.view.changed();
  }

  /** Goes round the segments, a few at a time. */
  private async search(looks: number): Promise<void> {
    const { catalog } = this.parts.store;
    const gone: SealedSegment[] = [];
    for (let left = Math.min(looks, catalog.present.size); left > 0; left--) {
      let next = this.looking?.next();
      if (!next || next.done) {
        this.looking = catalog.present.values();
        next = this.looking.next();
      }
      const segment: SealedSegment | undefined = next.value;
      if (segment && !gone.includes(segment) && (await this.isGone(segment))) gone.push(segment);
    }
    await markGone(this.parts.store, gone);
  }

  private async isGone(segment: SealedSegment): Promise<boolean> {
    const { disk, layout } = this.parts.store;
    // A spill disk that is not mounted has lost nothing.
    return (
      !(await disk.stat(layout.sealed(segment))) && (await disk.stat(layout.indexFolder(segment.root))) !== undefined
    );
  }
}
