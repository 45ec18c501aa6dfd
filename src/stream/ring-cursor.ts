import type { Gap } from "../formats/records.js";
import { formatInstant, instantFromMs } from "../formats/time.js";
import { type Books, mergeGaps, minus, NOTHING } from "./books.js";
import { entered, type Ledger, type Pause } from "./cursor-ledger.js";
import type { Register } from "./register.js";
import type { Ring } from "./ring.js";
import { type Cursor, comparePositions, earlier, type GapItem, type Item, later, type Position } from "./stream.js";

export class RingCursor implements Cursor {
  position: Position;
  committed: Position;
  kept: Position | undefined;
  patienceMs = 10;
  readonly passedRecords: Float64Array;
  private ledger: Ledger;
  private ledgerText: Buffer | undefined;
  private end: Position | undefined;
  /** Gaps of this cursor alone. They are booked by the commit that passes them, since a seek may undo them. */
  private unbooked: GapItem[] = [];
  private lastReadMs: number | undefined;
  private listener: (() => void) | undefined;
  private waiters: (() => void)[] = [];
  private attached = true;
  private failed = false;
  /** Set if what follows a `writeOff` is no loss. */
  private unwanted: Pick<Gap, "reason" | "skipped"> | undefined;

  /** With `newAt`, a new cursor; otherwise the one that the register holds. */
  constructor(
    private readonly ring: Ring,
    private readonly register: Register,
    newAt: Position | undefined,
    private readonly onGap: (gap: Gap) => void,
  ) {
    const stored = newAt ? undefined : register.read();
    this.position = this.committed = stored?.position ?? ring.head;
    this.ledger = stored
      ? JSON.parse(stored.blob.toString())
      : { origin: this.position, lost: {}, skipped: NOTHING, pauses: [] };
    this.passedRecords = register.spare;
    if (!stored) this.passedRecords.fill(0);
    this.position = this.committed = this.passed;
    this.store();
  }

  get saved(): unknown {
    return this.ledger.state;
  }

  get waitingBytes(): number {
    return Math.max(0, this.limit.bytes - this.position.bytes);
  }

  get ending(): boolean {
    return this.end !== undefined;
  }

  get ended(): boolean {
    return this.end !== undefined && comparePositions(this.position, this.end) >= 0;
  }

  get paused(): boolean {
    return this.openPause !== undefined;
  }

  /** The oldest position that the ring must hold for this sink. */
  get needed(): Position | undefined {
    // A rollback may want a removed sink again, and it then goes on from where it ended.
    if (this.failed) return this.ledger.retiredAt && this.committed;
    const [pause] = this.ledger.pauses;
    const skipping = pause && !this.ring.waits && comparePositions(this.committed, pause.from) >= 0;
    return skipping ? pause.to : this.committed;
  }

  next(maxBytes?: number): Item | undefined {
    const item = this.peek(this.position, maxBytes);
    if (item?.kind === "records") this.lastReadMs = item.msAt(item.runs - 1);
    else if (item && this.isOwn(item)) this.addUnbooked(item);
    if (item) this.position = item.end;
    return item;
  }

  seek(position: Position): void {
    this.position = position;
    if (this.unbooked.length > 0)
      this.unbooked = this.unbooked.filter(({ end }) => comparePositions(end, position) <= 0);
  }

  commit(position: Position, state?: unknown): void {
    if (!this.attached) return;
    this.committed = position;
    while (this.unbooked[0] && comparePositions(this.unbooked[0].end, position) <= 0) {
      this.discard(this.unbooked[0].gap);
      this.unbooked.shift();
    }
    const over = this.ledger.pauses[0]?.to;
    if (over && comparePositions(over, position) <= 0) this.change({ pauses: this.ledger.pauses.slice(1) });
    if (state !== undefined) this.change({ state });
    this.store();
    this.ring.reclaim();
  }

  commitPassed(): void {
    this.commit(this.passed);
  }

  discard(gap: Gap): void {
    if (!this.attached) return;
    this.change(entered(this.ledger, gap));
    this.onGap(gap);
  }

  keep(position: Position | undefined): void {
    this.kept = position;
  }

  listen(listener: () => void): void {
    this.listener = listener;
  }

  async readable(signal?: AbortSignal): Promise<void> {
    while (!this.ended && !signal?.aborted && comparePositions(this.position, this.limit) >= 0) {
      await new Promise<void>((resolve) => {
        const wake = () => {
          signal?.removeEventListener("abort", wake);
          this.waiters = this.waiters.filter((waiter) => waiter !== wake);
          resolve();
        };
        signal?.addEventListener("abort", wake);
        this.waiters.push(wake);
      });
    }
  }

  wake(): void {
    this.listener?.();
    for (const waiter of this.waiters) waiter();
  }

  /** Gives the input an end, at the ring's head. */
  finish(): void {
    this.end ??= this.ring.head;
    if (!this.ring.waits) this.resume(Date.now());
    this.wake();
  }

  /** Like `finish`, but a successor that retires the cursor again gets the same end. */
  retire(): void {
    this.end ??= this.ledger.retiredAt ?? this.ring.head;
    this.change({ retiredAt: this.end });
    this.store();
    this.finish();
  }

  /** The sink is wanted again. */
  reinstate(): void {
    this.change({ retiredAt: undefined });
    this.store();
  }

  /** A source that can wait does so during a pause; what any other delivers is skipped. */
  pause(nowMs: number): void {
    if (this.paused || this.ended) return;
    this.setPauses([...this.ledger.pauses, { from: this.stop, since: formatInstant(instantFromMs(nowMs)) }]);
  }

  resume(nowMs: number): void {
    const open = this.openPause;
    if (!open) return;
    const closed = { ...open, to: this.stop, until: formatInstant(instantFromMs(nowMs)) };
    const skipped = !this.ring.waits && comparePositions(closed.from, closed.to) < 0;
    this.setPauses([...this.ledger.pauses.slice(0, -1), ...(skipped ? [closed] : [])]);
    this.wake();
  }

  /** The sink is gone: books what it did not finish as lost or skipped, and holds no source up unless retired. */
  writeOff(reason: string, skipped = false): void {
    if (this.failed) return;
    this.failed = true;
    if (skipped) this.unwanted = { reason, skipped };
    this.listener = this.kept = undefined;
    this.seek(this.committed);
    const rest = minus(this.stop, this.committed);
    if (rest.records > 0) this.discard({ reason, ...rest, start: null, end: null, ...this.unwanted });
    this.change({ pauses: this.paused ? [{ from: this.stop, since: formatInstant(instantFromMs(Date.now())) }] : [] });
    this.commit(later(this.stop, this.committed));
  }

  /** Another object has taken the cursor over. This one reads nothing more, and its commits are void. */
  detach(): void {
    this.attached = false;
    this.listener = undefined;
  }

  books(): Books {
    const { origin } = this.ledger;
    const unwritten = [...Object.values(this.ledger.lost), this.ledger.skipped];
    const written = minus(this.committed, origin, ...unwritten);
    const { lost, skipped } = [...this.unbooked.map(({ gap }) => gap), ...this.gapsAhead()].reduce(
      entered,
      this.ledger,
    );
    const received = minus(this.stop, origin);
    return { received, written, waiting: minus(received, written, skipped, ...Object.values(lost)), skipped, lost };
  }

  /** What is already certain not to be written, though the sink has not come to it. */
  private gapsAhead(): Gap[] {
    const span = (reason: string, from: Position, to: Position) => ({
      reason,
      ...minus(to, from),
      start: null,
      end: null,
    });
    if (this.failed) {
      return [{ ...span("failed", this.committed, this.stop), ...this.unwanted }].filter(({ records }) => records > 0);
    }
    const pauses = this.ring.waits ? [] : this.ledger.pauses;
    const overrun = span("overrun", this.position, earlier(this.ring.tail, pauses[0]?.from ?? this.stop));
    const paused = pauses.map(({ from, to }) => span("paused", later(from, this.position), to ?? this.stop));
    return [overrun, ...paused.map((gap) => ({ ...gap, skipped: true }))].filter(({ records }) => records > 0);
  }

  private get passed(): Position {
    const [records = 0] = this.passedRecords;
    return records > this.committed.records ? this.ring.locate("records", records) : this.committed;
  }

  private get stop(): Position {
    return this.end ?? this.ring.head;
  }

  private get openPause(): Pause | undefined {
    const last = this.ledger.pauses.at(-1);
    return last?.to ? undefined : last;
  }

  private get limit(): Position {
    return this.attached ? (this.openPause?.from ?? this.stop) : this.position;
  }

  private peek(from: Position, maxBytes: number | undefined): Item | undefined {
    const pause = this.ledger.pauses.find(({ to }) => !to || comparePositions(from, to) < 0);
    if (this.attached && pause?.to && comparePositions(from, pause.from) >= 0) {
      const gap = { reason: "paused", ...minus(pause.to, from), start: pause.since, end: pause.until ?? null };
      return { kind: "gap", gap: { ...gap, skipped: true }, start: from, end: pause.to };
    }
    const item = this.ring.chain.read(from, earlier(this.limit, pause?.from ?? this.limit), maxBytes);
    if (item?.kind === "gap" && this.isOwn(item) && this.lastReadMs !== undefined) {
      item.gap.start = formatInstant(instantFromMs(this.lastReadMs));
    }
    return item;
  }

  /** The source's gaps stand between records; the cursor's own cover some. */
  private isOwn({ start, end }: GapItem): boolean {
    return end.records > start.records;
  }

  private addUnbooked(item: GapItem): void {
    const last = this.unbooked.at(-1);
    if (last?.gap.reason === item.gap.reason && last.end.records === item.start.records) {
      this.unbooked[this.unbooked.length - 1] = { ...last, gap: mergeGaps(last.gap, item.gap), end: item.end };
    } else {
      this.unbooked.push({ ...item, gap: { ...item.gap } });
    }
  }

  private setPauses(pauses: Pause[]): void {
    this.change({ pauses });
    this.store();
  }

  private change(fields: Partial<Ledger>): void {
    this.ledger = { ...this.ledger, ...fields };
    this.ledgerText = undefined;
  }

  private store(): void {
    if (!this.attached) return;
    this.ledgerText ??= Buffer.from(JSON.stringify(this.ledger));
    this.register.write(this.committed, 0, this.ledgerText);
  }
}
