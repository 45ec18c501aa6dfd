import { Flag } from "../formats/records.js";
import type { Pace } from "../recipe/settings.js";
import type { Clock } from "../system/clock.js";
import { byBytes, byTime, type Schedule, ShiftedSchedule, SteadySchedule } from "./schedule.js";
import { type Batch, comparePositions, type Gate, ORIGIN, type Position } from "./stream.js";

export interface PacerOptions {
  pace: Pace;
  /** Holds each record until this long after its own time. */
  delayMs?: number;
}

const BATCH_BYTES = 256 * 1024;
/** Records are released in batches at most this far apart, and closer if a sink asks for it. */
const LONGEST_INTERVAL_MS = 40;
/** The event loop gets a turn at least this often. */
const TURN_MS = 2;
/** So that a step of the wall clock is noticed during a long wait. */
const LONGEST_WAIT_MS = 10_000;
/** How fast a time-shift that has fallen behind plays until it is on time again. */
const CATCH_UP_SPEED = 2;
/** Sinks let records gather for a while. One that leaves them longer is stuck, and must not find a pile afterwards. */
const STUCK_SINK_MS = 2000;
const STUCK_SINK_POLL_MS = 50;

/** Opens the gate as records fall due. Returns a function that stops it. */
export function startPacer(gate: Gate, options: PacerOptions, clock: Clock): () => void {
  const pacer = new Pacer(gate, options, clock);
  return () => pacer.stop();
}

function schedulesFor({ pace, delayMs }: PacerOptions, clock: Clock): Schedule[] {
  const schedules: Schedule[] = delayMs === undefined ? [] : [new ShiftedSchedule(delayMs, clock)];
  if (pace !== "none") schedules.push(new SteadySchedule("speed" in pace ? byTime(pace.speed) : byBytes(pace.rate)));
  else if (delayMs !== undefined) schedules.push(new SteadySchedule(byTime(CATCH_UP_SPEED)));
  return schedules;
}

class Pacer {
  private readonly schedules: Schedule[];
  /** Undefined while there is nothing to release, and so nothing to wait for but the source. */
  private cancelWait: (() => void) | undefined;
  private stopped = false;
  /** How far the gate was open at some moment, to see how long the sinks take to get there. */
  private shown: Position = ORIGIN;
  private shownAtMs = 0;

  constructor(
    private readonly gate: Gate,
    options: PacerOptions,
    private readonly clock: Clock,
  ) {
    this.schedules = schedulesFor(options, clock);
    const onCommit = () => {
      if (!this.cancelWait && !this.stopped) this.nextTurn();
    };
    gate.attach(onCommit, (batch, run, byte) =>
      this.schedules.reduce((latest, one) => Math.max(latest, one.dueAt(batch, run, byte)), Number.NEGATIVE_INFINITY),
    );
    this.nextTurn();
  }

  stop(): void {
    this.stopped = true;
    this.cancelWait?.();
  }

  private readonly run = (): void => {
    const waitMs = this.releaseDue();
    if (this.stopped || waitMs === undefined) this.cancelWait = undefined;
    else if (waitMs === 0) this.nextTurn();
    else this.cancelWait = this.clock.after(Math.min(waitMs, LONGEST_WAIT_MS), this.run);
  };

  /** Returns how long to wait before the next call, or undefined if only the source can bring more. */
  private releaseDue(): number | undefined {
    const turnEndsMs = this.clock.monotonic() + TURN_MS;
    if (this.sinksAreStuck()) return STUCK_SINK_POLL_MS;
    const intervalMs = Math.min(LONGEST_INTERVAL_MS, this.gate.patienceMs());
    while (!this.stopped) {
      const item = this.gate.upcoming(BATCH_BYTES);
      if (!item) break;
      if (item.kind === "gap") {
        this.gate.open(item.end);
        continue;
      }
      const nowMs = this.clock.monotonic();
      const dueMs = this.dueOf(item, nowMs, intervalMs);
      if (dueMs > nowMs) return Math.max(dueMs - nowMs, intervalMs);
      if (nowMs > turnEndsMs) return 0;
      const released = this.dueBy(item, nowMs);
      const until = released === item && item.info.messages ? this.endOfMessage(item.end) : released.end;
      this.gate.open(until);
      // Samples fall due all the time. Chasing them would release a few at each pass.
      if (released !== item) return intervalMs;
    }
    return undefined;
  }

  private sinksAreStuck(): boolean {
    const taken = this.gate.taken();
    if (!taken) return true;
    const nowMs = this.clock.monotonic();
    if (comparePositions(taken, this.shown) < 0) return nowMs - this.shownAtMs > STUCK_SINK_MS;
    this.shown = this.gate.upcoming(1)?.start ?? taken;
    this.shownAtMs = nowMs;
    return false;
  }

  /** A batch can end inside a datagram of several runs, which must be released whole to be sent whole. */
  private endOfMessage(position: Position): Position {
    for (let end = position; ; ) {
      const next = this.gate.upcoming(1, end);
      if (next?.kind !== "records" || !(next.flagsAt(0) & Flag.sameDatagram)) return end;
      end = next.end;
    }
  }

  private dueOf(batch: Batch, nowMs: number, lateMs: number): number {
    let dueMs = Number.NEGATIVE_INFINITY;
    for (const schedule of this.schedules) dueMs = Math.max(dueMs, schedule.due(batch, nowMs, lateMs));
    return dueMs;
  }

  private dueBy(batch: Batch, timeMs: number): Batch {
    let records = batch.records;
    for (const schedule of this.schedules) records = Math.min(records, schedule.countDue(batch, timeMs));
    const released = records < batch.records ? batch.slice(0, records) : batch;
    for (const schedule of this.schedules) schedule.passed(released);
    return released;
  }

  private nextTurn(): void {
    const immediate = setImmediate(this.run);
    this.cancelWait = () => clearImmediate(immediate);
  }
}
