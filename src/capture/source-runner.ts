import { isDeepStrictEqual } from "node:util";
import { humanDuration } from "../formats/human.js";
import { NO_SAMPLE_FACTS } from "../formats/stream-info.js";
import { formatInstant, instantFromMs } from "../formats/time.js";
import type { SourcePlan } from "../plan/plan.js";
import { initialInfo } from "../plan/stream-facts.js";
import { loadSource } from "../sources/registry.js";
import type { SourceContext } from "../sources/source.js";
import type { Ring } from "../stream/ring.js";
import { sleep, whenAborted } from "../system/clock.js";
import { messageOf, PermanentError } from "../system/errors.js";
import type { HeldSocket, SourceReport } from "./protocol.js";
import { acceptOn, type Services } from "./services.js";
import { SilenceWatch } from "./silence-watch.js";
import { SourceControls } from "./source-controls.js";
import { backoffMs, inputFingerprint, latencyMsFor, traitsOf, workFingerprint } from "./source-traits.js";

/** An attempt that delivered data and lasted this long was a success, however it ended. */
const STEADY_MS = 1000;

/** One life of a source: its attempts, under its restart policy, until it ends or is stopped. */
export class SourceRunner {
  /** Resolves once it is ready, or to the reason why its first attempt failed. */
  readonly started: Promise<string | undefined>;
  readonly closed: Promise<void>;
  /** True once it has ended or failed by itself. */
  finished = false;
  private readonly facts: Omit<SourceReport, "received" | "lost" | "buffer">;
  private readonly stopper = new AbortController();
  /** Aborts when the source must read no more: it was stopped, or `stop_after` is reached. */
  private readonly reading = new AbortController();
  private readonly controls: SourceControls;
  private silence: SilenceWatch | undefined;
  private announce: (failure: string | undefined) => void = () => {};
  private latencyMs: number;
  private working = false;
  private readonly confirmation = new AbortController();

  constructor(
    public plan: SourcePlan,
    readonly socket: HeldSocket | undefined,
    private readonly ring: Ring,
    private readonly services: Services,
    earlier: SourceRunner | undefined,
  ) {
    this.facts = { state: "starting", restarts: earlier?.facts.restarts ?? 0, counters: earlier?.facts.counters ?? {} };
    this.latencyMs = latencyMsFor(plan);
    this.controls = new SourceControls(ring, services.clock, () => this.reading.abort());
    this.started = new Promise((resolve) => {
      this.announce = resolve;
    });
    this.closed = this.live(earlier);
  }

  get stopped(): boolean {
    return this.stopper.signal.aborted;
  }

  get failed(): boolean {
    return this.facts.state === "failed";
  }

  /** Takes settings that differ only in live fields, and another set of sinks. */
  async update(plan: SourcePlan): Promise<void> {
    const { meta } = plan.settings;
    const stale = this.plan.settings.meta;
    this.plan = plan;
    this.latencyMs = latencyMsFor(plan);
    if (!this.working) return;
    if (!isDeepStrictEqual(meta, stale)) {
      const fromInput = Object.entries(this.ring.info.meta).filter(([key]) => !(key in stale));
      this.ring.writer.describeLater({ meta: { ...Object.fromEntries(fromInput), ...meta } });
    }
    this.silence?.check();
    await this.controls.apply(plan);
  }

  /** No rollback will give its socket back to another source. */
  confirm(): void {
    this.confirmation.abort();
  }

  stop(): Promise<void> {
    this.stopper.abort();
    this.reading.abort();
    return this.closed;
  }

  status(): SourceReport {
    const { head, notes, usedBytes, capacityBytes } = this.ring;
    const received = { records: head.records, bytes: head.bytes };
    return { ...this.facts, received, lost: notes.facts.lost, buffer: { used: usedBytes, size: capacityBytes } };
  }

  private async live(earlier: SourceRunner | undefined): Promise<void> {
    const { notes } = this.ring;
    await earlier?.stop();
    const mayRead = await this.ownsSocket();
    try {
      // Even a source that was stopped before it began reads what its socket holds.
      const hasQueue = this.plan.settings.type === "udp" && this.socket !== undefined && !notes.facts.retired;
      const isOver = notes.facts.ended === workFingerprint(this.plan.settings);
      if (mayRead && !isOver && (!this.stopped || hasQueue)) await this.work();
      this.facts.state = "ended";
      if (!this.stopped) notes.change({ ended: workFingerprint(this.plan.settings) });
      if (!this.stopped) this.services.report("info", "source.ended", { message: "ended" });
    } catch (error) {
      Object.assign(this.facts, { state: "failed", error: messageOf(error) });
      this.services.report("error", "source.failed", { message: this.facts.error });
      this.announce(this.facts.error);
      await this.controls.played(this.stopper.signal);
    }
    this.working = false;
    this.controls.stop();
    this.finished = !this.stopped;
    this.announce(undefined);
  }

  private async ownsSocket(): Promise<boolean> {
    if (!this.socket?.borrowed) return true;
    this.announce(undefined);
    await Promise.race([this.confirmation.signal, this.stopper.signal].map(whenAborted));
    return this.confirmation.signal.aborted;
  }

  private async work(): Promise<void> {
    const { ring, services } = this;
    this.working = true;
    this.prepareInput();
    await this.controls.apply(this.plan);
    for (let failures = 0; ; ) {
      const [startMs, before] = [services.clock.monotonic(), ring.writer.appended.records];
      const failure = await this.attempt().then(
        () => undefined,
        (error: unknown) => error ?? new Error("it failed"),
      );
      if (failure) ring.writer.rollBack();
      const { restart } = this.plan.settings;
      const steady = ring.writer.appended.records > before && services.clock.monotonic() - startMs >= STEADY_MS;
      failures = steady ? 1 : failures + 1;
      const wanted = restart.policy === "always" || (restart.policy === "on-failure" && failure !== undefined);
      const hopeless = failure instanceof PermanentError || failures > (restart.attempts ?? Number.POSITIVE_INFINITY);
      if (failure && (!wanted || hopeless)) throw failure;
      if (!wanted || hopeless || this.reading.signal.aborted) break;
      await this.pauseBeforeRestart(failure, backoffMs(restart, failures));
      if (this.reading.signal.aborted) break;
    }
    // A time limit on records without times of their own is a limit on the playing, not on the reading ahead.
    const timeIsUp = this.plan.settings.stop_after?.unit === "ms" && ring.info.clock === "none";
    await this.controls.played(timeIsUp ? this.reading.signal : this.stopper.signal);
  }

  private prepareInput(): void {
    const { settings } = this.plan;
    const { writer, notes } = this.ring;
    const input = inputFingerprint(settings);
    notes.change({ ended: undefined, input: notes.facts.input ?? input });
    if (notes.facts.input === input) {
      writer.keepInput();
      if (!traitsOf(settings).paced) writer.describe(factsOf(this.plan));
      return;
    }
    this.ring.clearScratch();
    writer.changeInput(initialInfo(settings), () => {
      notes.change({ input });
      queueMicrotask(() => void (this.working && this.controls.restartPacer(this.plan)));
    });
  }

  private async pauseBeforeRestart(failure: unknown, delayMs: number): Promise<void> {
    const error = failure ? messageOf(failure) : undefined;
    Object.assign(this.facts, { state: "restarting", error, restarts: this.facts.restarts + 1 });
    const message = `${error ?? "ended"}; starting again in ${humanDuration(delayMs)}`;
    this.services.report(failure ? "warn" : "info", "source.restarting", { error, delay_ms: delayMs, message });
    this.announce(undefined);
    this.noteBreak();
    // An input that was read to its end is read again from its start.
    if (!failure) this.ring.writer.commit(new Uint8Array(0));
    await sleep(this.services.clock, delayMs, this.reading.signal);
  }

  /** Stores a gap if records came since the last break, and the stream has been cut off since. */
  private noteBreak(): void {
    const { notes, writer } = this.ring;
    const reason = traitsOf(this.plan.settings).breaks;
    if (!reason || writer.appended.records === (notes.facts.lastBreak ?? 0)) return;
    const start = formatInstant(instantFromMs(this.services.clock.now()));
    writer.gap({ reason, records: null, bytes: null, start, end: null });
    writer.commit();
    notes.change({ lastBreak: writer.appended.records });
  }

  private async attempt(): Promise<void> {
    const { report, clock } = this.services;
    if (this.socket?.error) throw new PermanentError(this.socket.error);
    const run = await loadSource(this.plan.settings.type);
    const idle = new AbortController();
    this.noteBreak();
    this.silence = new SilenceWatch(this.ring, clock, {
      timeoutMs: () => this.plan.settings.idle_timeout,
      idle: () => {
        this.facts.state = "idle";
        const silentMs = this.plan.settings.idle_timeout ?? 0;
        report("warn", "source.idle", { silent_ms: silentMs, message: `nothing for ${humanDuration(silentMs)}` });
        idle.abort();
      },
      active: () => {
        this.facts.state = "running";
        report("info", "source.active", { message: "receiving again" });
      },
    });
    try {
      await run(this.context(idle.signal));
    } finally {
      this.silence.stop();
      this.silence = undefined;
    }
  }

  private context(idle: AbortSignal): SourceContext {
    const { services, facts, socket, ring } = this;
    const current = () => this;
    const datagrams = socket && this.plan.settings.type === "udp";
    return {
      name: this.plan.name,
      get settings() {
        return current().plan.settings;
      },
      get needs() {
        return current().plan.needs;
      },
      get latencyMs() {
        return current().latencyMs;
      },
      writer: ring.writer,
      clock: services.clock,
      report: services.report,
      signal: this.reading.signal,
      idle,
      socket: datagrams ? { ...socket, id: socket.handle, fd: services.descriptor(socket.handle) } : undefined,
      scratch: (bytes) => ring.scratch(bytes),
      ready: (address) => {
        Object.assign(facts, { state: "running", error: undefined, address });
        this.silence?.begin();
        services.onReading();
        this.announce(undefined);
      },
      listen: (server) => acceptOn(server, this.plan.settings, socket, services),
      adopt: services.adopt,
      count: (counter, amount) => {
        facts.counters[counter] = (facts.counters[counter] ?? 0) + amount;
      },
      expect: (bytes) => {
        facts.expected_bytes = bytes;
      },
    };
  }
}

/** What the recipe says about a live stream, in a form that also clears what it no longer says. */
function factsOf({ settings }: SourcePlan) {
  return { ...NO_SAMPLE_FACTS, extension: undefined, ...initialInfo(settings) };
}
