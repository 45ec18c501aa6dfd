import { setImmediate as turn } from "node:timers/promises";
import { segmentFormat } from "../../formats/segment-formats.js";
import type { SegmentState } from "../../recording/segment.js";
import { comparePositions, type Position } from "../../stream/stream.js";
import { isDiskFull } from "../../system/disk.js";
import { codeOf, messageOf } from "../../system/errors.js";
import { Backlog, leftOut, type Piece } from "./backlog.js";
import { pointWithin } from "./cutter.js";
import { type FullDisk, OutOfSpaceError } from "./full-disk.js";
import { Gatherer } from "./gatherer.js";
import type { Journal } from "./journal.js";
import { FileDeletedError, type Recorder } from "./recorder.js";
import type { Retention } from "./retention.js";
import { Rotation } from "./rotation.js";
import type { Schedule } from "./schedule.js";
import type { Sealer } from "./sealer.js";
import { pause, retryDelayMs, type SinkParts } from "./sink-parts.js";
import { SpaceBudget } from "./space-budget.js";

/** A write is also a block, which a reader takes in one piece and decodes run by run. A stream of bytes has few runs. */
const LARGEST_WRITE_BYTES = { messages: 8 * 1024 * 1024, bytes: 16 * 1024 * 1024 };
/** The disk counts as full when a write of this size fails. */
const SMALLEST_WRITE_BYTES = 32 * 1024;
/** How long part of a sample, or a group of pictures that may not fit, is kept back: in all, and in silence. */
const HOLD = { ms: 30_000, silentMs: 5000, bytes: 64 * 1024 * 1024 };
/** Silence after which the clock may end a segment. Records still on their way, or a keyframe, get this long. */
const QUIET_MS = { record: 200, keyframe: 2000 };
/** While a segment has an end by the clock, the clock is read this often, in case it jumps. */
const CLOCK_CHECK_MS = 10_000;

export interface Machinery {
  journal: Journal;
  recorder: Recorder;
  sealer: Sealer;
  retention: Retention;
  fullDisk: FullDisk;
  schedule: Schedule | undefined;
}

/** The write loop: ring to backlog to segment. It is the only caller of the recorder, one step at a time. */
export class Pump {
  readonly rotation: Rotation;
  readonly budget: SpaceBudget;
  readonly gatherer: Gatherer;
  private readonly backlog: Backlog;
  private readonly holdBytes: number;
  private writeLimitBytes = LARGEST_WRITE_BYTES.bytes;
  private triedBytes = 0;
  /** What the last step kept back. */
  private held: { bytes: number; sinceMs: number } | undefined;
  private seen: Position;
  private lastNewsMs = 0;
  private failures = 0;

  constructor(
    private readonly parts: SinkParts,
    private readonly machinery: Machinery,
  ) {
    const { stream, cursor } = parts.context;
    this.seen = cursor.position;
    this.holdBytes = Math.min(HOLD.bytes, stream.capacityBytes / 2);
    this.rotation = new Rotation(parts, this.holdBytes);
    this.budget = new SpaceBudget(parts);
    this.gatherer = new Gatherer(parts.context);
    const maxRunBytes = segmentFormat(parts.settings.format).envelope?.maxPayloadBytes;
    this.backlog = new Backlog(cursor, machinery.schedule, maxRunBytes);
  }

  /** Until the input ends or the sink is stopped. `start` is tried until it has worked. */
  async run(start: (() => Promise<void>) | undefined): Promise<void> {
    const { cursor, signal } = this.parts.context;
    let pendingStart = start;
    try {
      while (!signal.aborted) {
        try {
          if (!this.machinery.fullDisk.isDropping) {
            await pendingStart?.();
            pendingStart = undefined;
          }
          if (await this.step()) continue;
          if (cursor.ended && this.backlog.pieces.length === 0) return;
          await this.gatherer.wait(this.msUntilDue());
        } catch (error) {
          await this.recoverFrom(error);
        }
      }
    } catch (error) {
      if (error instanceof OutOfSpaceError) while (await this.dropBacklog());
      throw error;
    } finally {
      this.backlog.clear();
      this.budget.release();
    }
  }

  /** Tells whether there is more to do at once. */
  private async step(): Promise<boolean> {
    const { recorder, fullDisk, sealer } = this.machinery;
    const { backlog, rotation } = this;
    if (fullDisk.isDropping) return this.dropBacklog();
    const hasMore = this.fill();
    if (await this.passLooseGaps()) return true;
    const [first] = backlog.pieces;
    if (!recorder.segment) {
      if (first?.kind !== "records") return hasMore;
      if (first.start.records >= rotation.requestedAt) rotation.requestedAt = Infinity;
      await sealer.room();
    }
    const state =
      recorder.segment?.state ??
      (first?.kind === "records" && (await recorder.prepare(first, await fullDisk.nextRoot())));
    if (!state) return hasMore;

    const plan = rotation.plan(state, backlog.pieces, this.isFinal(hasMore));
    const planned = backlog.before(plan.end);
    const shorter = this.shortened(state, planned);
    const pieces = shorter ? backlog.before(shorter) : planned;
    if (pieces.length > 0) {
      await this.write(state, pieces);
      backlog.remove(shorter ?? plan.end);
      this.held = undefined;
    }
    rotation.wrote({ ...plan, isDue: plan.isDue && !shorter });
    if (shorter) return true;
    const isCaughtUp = !hasMore && !this.gatherer.hasNews;
    if (plan.cut || (isCaughtUp && this.msUntilClockCut() <= 0)) {
      await this.endSegment(plan.cut !== "standby");
      return true;
    }
    if (pieces.length > 0 && backlog.pieces.length > 0) return true;
    if (backlog.pieces.length > 0) {
      this.held = { bytes: backlog.bytes, sinceMs: this.held?.sinceMs ?? this.parts.context.clock.monotonic() };
    }
    return hasMore;
  }

  private get fullWriteBytes(): number {
    return LARGEST_WRITE_BYTES[this.parts.context.stream.info.messages ? "messages" : "bytes"];
  }

  private fill(): boolean {
    const { cursor, clock } = this.parts.context;
    this.gatherer.caughtUp();
    const hasMore = this.backlog.fill((this.held?.bytes ?? 0) + Math.min(this.fullWriteBytes, this.holdBytes));
    if (comparePositions(cursor.position, this.seen) !== 0) this.lastNewsMs = clock.monotonic();
    this.seen = cursor.position;
    return hasMore;
  }

  /** Whether waiting for what follows the backlog is of no use, or has gone on long enough. */
  private isFinal(hasMore: boolean): boolean {
    const { cursor, clock } = this.parts.context;
    if (cursor.ended || this.backlog.isCrowded) return true;
    if (!this.held) return false;
    const nowMs = clock.monotonic();
    const isSilent = !hasMore && nowMs - this.lastNewsMs >= HOLD.silentMs;
    return isSilent || this.held.bytes >= this.holdBytes || nowMs - this.held.sinceMs >= HOLD.ms;
  }

  /** Near a full disk, writes are small and grow again as they succeed. */
  private shortened(state: SegmentState, pieces: Piece[]) {
    const first = pieces.find((piece) => piece.kind === "records");
    if (!first || bytesOf(pieces) <= this.writeLimitBytes) return undefined;
    return pointWithin(pieces, this.writeLimitBytes, state.payloadBytes, this.rotation.cutBytes(state, first.info));
  }

  private async write(state: SegmentState, pieces: Piece[]): Promise<void> {
    const { recorder, fullDisk, retention } = this.machinery;
    this.triedBytes = bytesOf(pieces);
    const runs = pieces.reduce((sum, piece) => sum + (piece.kind === "records" ? piece.runs : 16), 0);
    const bytesARun = segmentFormat(state.format).envelope ? 96 : 16;
    const extraBytes = 256 + runs * bytesARun + (recorder.segment ? 0 : state.headerBytes * Number(!state.foreign));
    await this.budget.spend(state.root, this.triedBytes + extraBytes, !recorder.segment);
    const upcoming = () => (this.failures > 0 ? [] : this.backlog.fillAhead(this.triedBytes, this.fullWriteBytes));
    await recorder.write(state, pieces, upcoming);
    this.writeLimitBytes = Math.min(HOLD.bytes, 2 * this.writeLimitBytes);
    this.failures = 0;
    this.parts.troubles.clear("write");
    fullDisk.wrote();
    retention.check();
  }

  private async endSegment(isRotation: boolean): Promise<void> {
    this.rotation.ended(this.parts.context.cursor.committed.records);
    await this.machinery.recorder.end(isRotation);
  }

  /** Gaps that come while no segment is open, or before a reopened one has got a record. */
  private async passLooseGaps(): Promise<boolean> {
    const { journal, recorder } = this.machinery;
    if (recorder.segment && journal.loose.length === 0) return false;
    const { pieces } = this.backlog;
    let count = 0;
    for (let piece = pieces[0]; piece?.kind === "gap"; piece = pieces[++count]) journal.passGap(piece);
    if (count === 0) return false;
    this.backlog.remove({ piece: count, record: 0 });
    await this.storeLoose();
    return true;
  }

  private async dropBacklog(): Promise<boolean> {
    const { journal } = this.machinery;
    await this.endSegment(false);
    const hasMore = this.fill();
    const { pieces } = this.backlog;
    for (const piece of pieces) journal.passGap(piece.kind === "gap" ? piece : leftOut(piece, "disk-full", false));
    const count = pieces.length;
    this.backlog.clear();
    this.held = undefined;
    if (count > 0) await this.storeLoose();
    return hasMore;
  }

  private async storeLoose(): Promise<void> {
    const { journal, sealer } = this.machinery;
    journal.commit();
    sealer.saveSoon(() => journal.noteLoose());
    // Skipping waits for no disk, and a source that refills the ring at once would keep all else from running.
    if (this.parts.context.stream.waits) await turn();
  }

  /** A live segment ends on the clock, or on request, also when no record comes to end it. */
  private msUntilClockCut(): number {
    const { recorder, schedule } = this.machinery;
    const { clock, stream, cursor } = this.parts.context;
    const state = recorder.segment?.state;
    if (!state || this.backlog.pieces.length > 0) return Infinity;
    const isLive = state.info.clock === "arrival";
    const isRequested = cursor.committed.records >= this.rotation.requestedAt;
    const leftMs = Math.min(
      isRequested ? 0 : isLive ? this.rotation.msLeft(clock.now()) + QUIET_MS.record : Infinity,
      schedule && isLive ? schedule.msLeft(clock.now()) : Infinity,
    );
    if (leftMs === Infinity) return Infinity;
    const quietMs = this.rotation.waitsForKeyframes(stream.info) ? QUIET_MS.keyframe : QUIET_MS.record;
    return Math.min(CLOCK_CHECK_MS, Math.max(leftMs, this.lastNewsMs + quietMs - clock.monotonic()));
  }

  private msUntilDue(): number {
    if (!this.held) return Math.max(0, this.msUntilClockCut());
    return Math.max(0, this.lastNewsMs + HOLD.silentMs - this.parts.context.clock.monotonic());
  }

  private async recoverFrom(error: unknown): Promise<void> {
    const { recorder, fullDisk } = this.machinery;
    const { context, troubles, store } = this.parts;
    if (error instanceof FileDeletedError) {
      return context.report("warn", "file.deleted", { message: `${error.message}: going on in a new file` });
    }
    // Without a code it is no fault of the disk's, and would only come again.
    if (codeOf(error) === undefined) throw error;
    const what = `write to ${recorder.segment?.path ?? store.dir}`;
    let failure = error;
    try {
      await recorder.takeBack();
      if (isDiskFull(error)) {
        this.budget.release();
        const canShrink = Math.min(this.triedBytes, this.writeLimitBytes) > SMALLEST_WRITE_BYTES;
        this.writeLimitBytes = SMALLEST_WRITE_BYTES;
        return canShrink ? undefined : await fullDisk.handle(error, this.triedBytes);
      }
    } catch (further) {
      if (codeOf(further) === undefined) throw further;
      failure = isDiskFull(error) ? further : error;
    }
    await this.endSegment(false);
    // A live source is recorded again whenever the disk comes back. A job that could only hang is ended.
    const attempts = context.hurry.aborted ? 3 : context.stream.waits || context.cursor.ending ? 10 : Infinity;
    if (++this.failures >= attempts) throw new Error(`cannot ${what}: ${messageOf(failure)}`, { cause: failure });
    troubles.failed("write", what, failure);
    await pause(context, retryDelayMs(this.failures));
  }
}

function bytesOf(pieces: Piece[]): number {
  return pieces.reduce((sum, piece) => sum + (piece.kind === "records" ? piece.data.length : 0), 0);
}
