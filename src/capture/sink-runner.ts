import type { SinkPlan } from "../plan/plan.js";
import { loadSink } from "../sinks/registry.js";
import type { Sink, SinkCommand, SinkContext, SinkDetails, StopReason } from "../sinks/sink.js";
import type { Ring } from "../stream/ring.js";
import type { RingCursor } from "../stream/ring-cursor.js";
import { finishesWithin, whenAborted } from "../system/clock.js";
import { messageOf } from "../system/errors.js";
import type { Report } from "../system/report.js";
import type { HeldSocket, SinkReport } from "./protocol.js";
import { acceptOn, type Services } from "./services.js";

/** A sink that must finish is told to give up once it has made no progress for this long. */
const STALL_MS = 5000;
/** After that, or after a handover, one that still hangs in the kernel is left behind. */
const HUNG_MS = 20_000;

/** One life of a sink: from opening, on the cursor that its predecessor left, to its end or its handover. */
export class SinkRunner {
  /** Resolves when those before it have closed. */
  readonly unblocked: Promise<unknown>;
  /** Resolves once it runs, or to the reason why it does not. */
  readonly opened: Promise<string | undefined>;
  readonly closed: Promise<void>;
  state: "starting" | "running" | "ended" | "failed" = "starting";
  error: string | undefined;
  /** True once its turn has come and it has taken the cursor. */
  owner = false;
  private cursor: RingCursor;
  private sink: Sink | undefined;
  private lastDetails: SinkDetails = {};
  private readonly stopper = new AbortController();
  private readonly hurrier = new AbortController();
  private readonly report: Report;
  /** What was asked of the cursor, to be asked again of the one that it takes over. */
  private wishes: { end?: "finish" | "retire"; paused: boolean } = { paused: false };

  constructor(
    public plan: SinkPlan,
    readonly socket: HeldSocket | undefined,
    private readonly ring: Ring,
    private readonly services: Services,
    earlier: SinkRunner[],
    /** Called when the cursor has become its own, before the sink opens. */
    private readonly onTurn?: (cursor: RingCursor) => void,
  ) {
    this.report = (level, event, fields) => services.report(level, event, { sink: plan.name, ...fields });
    // A new cursor is made at once, so that it starts exactly where the reload cut the stream.
    this.cursor = ring.cursorOf(plan.name) ?? ring.openCursor(plan.name);
    this.unblocked = Promise.all(earlier.map(({ closed }) => closed));
    let announce: (failure: string | undefined) => void = () => {};
    this.opened = new Promise((resolve) => {
      announce = resolve;
    });
    this.closed = this.live(announce).finally(() => announce(this.error));
  }

  get over(): boolean {
    return this.state === "ended" || this.state === "failed";
  }

  /** True if it has been given an end or told to stop, so that only a new runner can go on. */
  get leaving(): boolean {
    return this.wishes.end !== undefined || this.stopper.signal.aborted;
  }

  /** False if the sink cannot take new settings where it stands. */
  update(plan: SinkPlan): boolean {
    if (this.state !== "running" || !this.sink?.update) return false;
    this.plan = plan;
    this.sink.update(plan.settings);
    return true;
  }

  setPaused(paused: boolean): void {
    this.wishes.paused = paused;
    this.applyWishes();
  }

  /** The source has ended. The sink takes the time that it needs. */
  finish(): void {
    this.wishes.end ??= "finish";
    this.applyWishes();
  }

  /** The sink was removed, or the run is stopping: it writes what it can, and does not wait. */
  retire(): void {
    if (this.hurrier.signal.aborted || this.over) return;
    this.wishes = { end: "retire", paused: false };
    // Whoever has the cursor now, its end is here and not where the stream has got to when it changes hands.
    this.cursor.retire();
    this.applyWishes();
    this.hurrier.abort();
    void this.abandonIfStalled();
  }

  handOver(): void {
    this.stopper.abort("handover" satisfies StopReason);
  }

  command(command: SinkCommand): Promise<unknown> {
    if (this.state !== "running") throw new Error(`the sink "${this.plan.name}" is not running: it is ${this.state}`);
    if (!this.sink?.command) throw new Error(`a ${this.plan.settings.type} sink has no "${command.command}" command`);
    return this.sink.command(command);
  }

  status(): SinkReport {
    const state = this.state === "running" && this.cursor.paused ? "paused" : this.state;
    const details = this.sink?.details() ?? this.lastDetails;
    return { name: this.plan.name, state, error: this.error, ...this.cursor.books(), ...details };
  }

  private async live(announce: (failure: undefined) => void): Promise<void> {
    const { signal } = this.stopper;
    await this.unblocked;
    if (signal.reason === "handover") {
      this.state = "ended";
      return;
    }
    this.cursor = this.ring.openCursor(this.plan.name);
    this.owner = true;
    this.onTurn?.(this.cursor);
    if (this.wishes.end !== "retire") this.cursor.reinstate();
    this.applyWishes();
    try {
      const work = this.work(announce);
      await Promise.race([work, whenAborted(signal)]);
      if (!(await finishesWithin(this.services.clock, HUNG_MS + this.graceMs, work)))
        throw new Error("it hangs and was left behind");
      if (this.sink?.satisfied?.()) this.cursor.writeOff("unwanted", true);
      else if (signal.reason !== "handover") this.cursor.writeOff("stopped");
      this.state = "ended";
    } catch (error) {
      this.error = messageOf(error);
      this.state = "failed";
      this.report("error", "sink.failed", { message: this.error });
      // A sink that never opened may be rolled back, and then its predecessor's data must still be there.
      if (signal.reason !== "handover" && this.sink) this.cursor.writeOff("failed");
    }
    const { segments, address } = this.sink?.details() ?? {};
    this.lastDetails = { segments, address };
    this.sink = undefined;
    this.stopper.abort("abandon" satisfies StopReason);
  }

  /** No rollback will come, so a sink that failed to open need not hold its source up any longer. */
  settle(): void {
    if (this.state === "failed") this.cursor.writeOff("failed");
  }

  private async work(announce: (failure: undefined) => void): Promise<void> {
    const { name, settings } = this.plan;
    const { services } = this;
    const space = services.spaceClaims(name);
    const context: SinkContext = {
      name,
      runId: process.env.TAKEUP_RUN_ID,
      stream: this.ring,
      cursor: this.cursor,
      clock: services.clock,
      report: this.report,
      signal: this.stopper.signal,
      hurry: this.hurrier.signal,
      space,
      listen: (server) => acceptOn(server, settings, this.socket, services),
      adopt: services.adopt,
    };
    try {
      const sink = await (await loadSink(settings.type))(settings, context);
      this.sink = sink;
      this.state = "running";
      announce(undefined);
      await sink.done;
    } finally {
      space.release();
    }
  }

  /** The time that its command is allowed for shutting down. */
  private get graceMs(): number {
    return "stop_grace" in this.plan.settings ? this.plan.settings.stop_grace : 0;
  }

  private applyWishes(): void {
    if (!this.owner || this.over) return;
    const { end, paused } = this.wishes;
    if (paused) this.cursor.pause(this.services.clock.now());
    else this.cursor.resume(this.services.clock.now());
    if (end) this.cursor[end]();
  }

  private async abandonIfStalled(): Promise<void> {
    const patienceMs = STALL_MS + this.graceMs;
    await this.unblocked;
    for (let last = this.cursor.committed; ; last = this.cursor.committed) {
      if (await finishesWithin(this.services.clock, patienceMs, this.closed)) return;
      if (this.cursor.committed.records === last.records) return this.stopper.abort("abandon" satisfies StopReason);
    }
  }
}
