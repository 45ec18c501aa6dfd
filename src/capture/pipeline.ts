import { diffSource } from "../plan/diff.js";
import type { SinkPlan, SourcePlan } from "../plan/plan.js";
import { initialInfo } from "../plan/stream-facts.js";
import type { SinkCommand } from "../sinks/sink.js";
import { Ring } from "../stream/ring.js";
import { finishesWithin } from "../system/clock.js";
import { FolderMoves, folderOf } from "./folder-moves.js";
import { GapEvents } from "./gap-events.js";
import { componentKey, type Failure, type Job, type JobReport } from "./protocol.js";
import type { Services } from "./services.js";
import { SinkRunner } from "./sink-runner.js";
import { SourceRunner } from "./source-runner.js";
import { pacingOf, traitsOf } from "./source-traits.js";

/** How long a reload waits for a sink that is on its way out. After that the sink finishes in the background. */
const LEAVING_MS = 400;
/** How long a folder may take to be sealed or opened before its disk is taken to hang. A busy one needs seconds. */
const SLOW_DISK_MS = 5000;

/** A sink that takes longer to open, on a dead mount say, is left "starting", so that later reloads can run. */
const OPENING_MS = 30_000;

/** One source, its ring and its sinks, kept as its latest job describes them. */
export class Pipeline {
  /** Set once it has begun to shut down for good. */
  closing: Promise<void> | undefined;
  private readonly ring: Ring;
  private readonly services: Services;
  private readonly gapEvents: GapEvents;
  private readonly moves: FolderMoves;
  private source: SourceRunner | undefined;
  private readonly sinks = new Map<string, SinkRunner>();
  /** Sinks that the job no longer has. Their cursors stay until `settle`, in case of a rollback. */
  private readonly removed = new Map<string, SinkRunner>();
  /** False between a job and the word that it stays. Until then the pipeline does not end, for the same reason. */
  private settled = false;

  constructor(
    private job: Job,
    services: Services,
    private readonly onFinished: (report: JobReport) => void,
  ) {
    const { name, settings } = job.plan;
    const report: Services["report"] = (level, event, fields) =>
      services.report(level, event, { source: name, ...fields });
    this.services = { ...services, report };
    this.gapEvents = new GapEvents(services.clock, report);
    this.ring = new Ring(services.memory(job.ring), {
      capacityBytes: settings.buffer,
      waits: traitsOf(settings).waits,
      info: initialInfo(settings),
      onGap: (gap, sink) => this.gapEvents.add(gap, sink),
    });
    this.moves = new FolderMoves(this.ring);
  }

  /** All changes are set going before the first await, so that they cut the stream at one and the same record. */
  async apply(job: Job, reload: boolean): Promise<Failure[]> {
    const { plan } = job;
    const before = this.source?.plan;
    this.job = job;
    this.settled = false;
    this.ring.capacityBytes = plan.settings.buffer;
    this.ring.waits = traitsOf(plan.settings).waits;
    this.ring.isPaced = pacingOf(plan.settings) !== undefined;
    if (!job.retire) this.ring.notes.change({ retired: undefined });
    this.followRenames();
    this.moves.note(plan.sinks);
    const leaving = this.removeSinks();
    const opening = plan.sinks.flatMap((sink) => this.applySink(sink, before) ?? []);
    const source = this.applySource(before);
    if (job.retire) return this.retire(reload).then(() => []);

    const outcomes = opening.map(async (runner) => {
      // A sink that fails after this answer is not rolled back.
      const patienceMs = runner.plan.settings.type === "file" ? SLOW_DISK_MS : LEAVING_MS;
      const stuck = reload && !(await finishesWithin(this.services.clock, patienceMs, runner.unblocked));
      const answered = !stuck && (await finishesWithin(this.services.clock, OPENING_MS, runner.opened));
      return { component: componentKey("sink", runner.plan.name), message: answered ? await runner.opened : undefined };
    });
    outcomes.push(source.then((message) => ({ component: componentKey("source", plan.name), message })));
    await finishesWithin(this.services.clock, LEAVING_MS, Promise.all(leaving.map(({ closed }) => closed)));
    return (await Promise.all(outcomes)).filter((outcome): outcome is Failure => outcome.message !== undefined);
  }

  get sourceClosed(): Promise<void> | undefined {
    return this.source?.closed;
  }

  settle(): void {
    this.settled = true;
    this.source?.confirm();
    this.review();
  }

  /** Stops at a record boundary, and leaves the ring to another process. */
  release(): Promise<void> {
    this.closing ??= (async () => {
      const runners = [...this.sinks.values(), ...this.removed.values()];
      for (const runner of runners) runner.handOver();
      // The source reads on meanwhile: the ring holds far more than the socket buffer.
      await Promise.all(runners.map(({ closed }) => closed));
      await this.source?.stop();
      await this.close();
    })();
    return this.closing;
  }

  command(sink: string, command: SinkCommand): Promise<unknown> {
    const runner = this.sinks.get(sink);
    if (!runner) throw new Error(`the sink "${sink}" is not running`);
    return runner.command(command);
  }

  /** Also gives back memory that the ring has not needed since the last call. */
  report(): JobReport[] {
    this.ring.chain.pool.trim();
    const sinks = [...this.sinks.values()].map((runner) => runner.status());
    return this.source ? [{ id: this.job.id, name: this.job.plan.name, source: this.source.status(), sinks }] : [];
  }

  /** A file sink under a new name takes over its folder's cursor, and so what is still waiting for a full disk. */
  private followRenames(): void {
    const { sinks } = this.job.plan;
    for (const old of this.ring.notes.facts.sinks) {
      if (!folderOf(old) || this.removed.has(old.name) || sinks.some(({ name }) => name === old.name)) continue;
      const heir = sinks.find((plan) => folderOf(plan) === folderOf(old) && !this.ring.cursorOf(plan.name));
      if (!heir) continue;
      const runner = this.sinks.get(old.name);
      this.ring.renameSink(old.name, heir.name);
      this.sinks.delete(old.name);
      runner?.handOver();
      if (runner) this.sinks.set(heir.name, runner);
    }
  }

  /** Retires the sinks that the job lacks, also those that a killed process had yet to finish. */
  private removeSinks(): SinkRunner[] {
    const { notes } = this.ring;
    const wanted = new Set(this.job.plan.sinks.map(({ name }) => name));
    const unwanted = notes.facts.sinks.filter(({ name }) => !wanted.has(name));
    notes.change({ sinks: [...unwanted, ...this.job.plan.sinks] });
    return unwanted.flatMap((plan) => {
      if (this.removed.has(plan.name)) return [];
      // Only a recording has anything to finish once its process is gone.
      const inherited = plan.settings.type === "file" && this.ring.cursorOf(plan.name);
      const runner = this.sinks.get(plan.name) ?? (inherited ? this.startSink(plan, []) : undefined);
      this.sinks.delete(plan.name);
      if (!runner) this.forgetSink(plan.name);
      else this.removed.set(plan.name, runner);
      runner?.retire();
      return runner ?? [];
    });
  }

  /** Returns the runner, if it had to start one. */
  private applySink(plan: SinkPlan, before: SourcePlan | undefined): SinkRunner | undefined {
    const current = this.sinks.get(plan.name);
    const action = diffSource(before, this.job.plan).find(({ kind, name }) => kind === "sink" && name === plan.name);
    const sameSocket = current?.socket?.handle === this.job.sockets[componentKey("sink", plan.name)]?.handle;
    const goesOn =
      this.job.retire ||
      this.job.pausesOnly ||
      (!current?.over && !current?.leaving) ||
      (!action && this.sourceStaysEnded(before));
    // A udp sink chooses its sender by whether the stream is paced.
    const sameTiming =
      plan.settings.type !== "udp" || !before || Boolean(pacingOf(before.settings)) === this.ring.isPaced;
    const fits = current && sameSocket && sameTiming && goesOn;
    const keep = fits && (!action || (action.action === "update" && current.update(plan)));
    const runner = keep ? current : this.replaceSink(plan, current ?? this.removed.get(plan.name));
    runner.setPaused(this.job.paused.includes(plan.name));
    return keep ? undefined : runner;
  }

  private replaceSink(plan: SinkPlan, previous: SinkRunner | undefined): SinkRunner {
    previous?.handOver();
    this.removed.delete(plan.name);
    const inTheWay = [...this.removed.values()].filter((other) =>
      other.plan.resources.some((resource) => plan.resources.includes(resource)),
    );
    const runner = this.startSink(plan, previous ? [previous, ...inTheWay] : inTheWay);
    this.sinks.set(plan.name, runner);
    return runner;
  }

  private startSink(plan: SinkPlan, earlier: SinkRunner[]): SinkRunner {
    const socket = this.job.sockets[componentKey("sink", plan.name)];
    const before = [...earlier, ...this.sealLeftFolders(plan, earlier)];
    const runner = new SinkRunner(plan, socket, this.ring, this.services, before, (cursor) => {
      this.moves.onTurn(plan, cursor);
      if (this.settled) this.moves.forgetSealed();
    });
    void runner.closed.then(() => this.review());
    return runner;
  }

  /** Opening such a folder also tells the cursor what the dead process had written without committing it. */
  private sealLeftFolders(plan: SinkPlan, earlier: SinkRunner[]): SinkRunner[] {
    const runners: SinkRunner[] = [];
    // A runner that is handed over before it has begun never opens its folder.
    const sealing = earlier.flatMap((runner) => (runner.owner ? runner.plan : []));
    for (const left of this.moves.unsealed(plan.name, [plan, ...sealing, ...this.job.plan.sinks])) {
      const runner = new SinkRunner(left, undefined, this.ring, this.services, [...earlier, ...runners]);
      runner.setPaused(this.job.paused.includes(plan.name));
      void finishesWithin(this.services.clock, SLOW_DISK_MS, runner.opened).then(() => runner.handOver());
      runners.push(runner);
    }
    return runners;
  }

  private forgetSink(name: string): void {
    const { notes } = this.ring;
    this.removed.delete(name);
    this.ring.removeCursor(name);
    notes.change({ sinks: notes.facts.sinks.filter((sink) => sink.name !== name) });
  }

  private sourceChange(before: SourcePlan | undefined): string | undefined {
    const own = diffSource(before, this.job.plan).find(({ kind, action }) => kind === "source" && action !== "move");
    return own?.action;
  }

  private sourceStaysEnded(before: SourcePlan | undefined): boolean {
    return this.source?.finished === true && !this.source.failed && !this.sourceChange(before);
  }

  private async applySource(before: SourcePlan | undefined): Promise<string | undefined> {
    const { plan, sockets, retire, pausesOnly } = this.job;
    const current = this.source;
    const socket = sockets[componentKey("source", plan.name)];
    const unchanged = this.sourceChange(before) !== "replace" && current?.socket?.handle === socket?.handle;
    const running = current && !current.finished && !current.stopped && !current.failed;
    if (current && (retire || pausesOnly || (unchanged && running) || this.sourceStaysEnded(before))) {
      await current.update(plan);
      return undefined;
    }
    this.source = new SourceRunner(plan, socket, this.ring, this.services, current);
    void this.source.closed.then(() => this.review());
    return this.source.started;
  }

  private async retire(reload: boolean): Promise<void> {
    if (!reload) this.source?.confirm();
    this.closing ??= (async () => {
      await this.source?.stop();
      this.ring.notes.change({ retired: true });
      for (const runner of this.sinks.values()) runner.retire();
      await this.close(this.onFinished);
    })();
    await this.source?.closed;
    if (reload) await finishesWithin(this.services.clock, LEAVING_MS, this.closing);
  }

  /** Follows up on a source or sink that has closed. */
  private review(): void {
    if (!this.settled || this.closing) return;
    for (const [name, runner] of this.removed) if (runner.over) this.forgetSink(name);
    this.moves.forgetSealed();
    const sinks = [...this.sinks.values()];
    for (const runner of sinks) runner.settle();
    if (this.source?.finished) for (const runner of sinks) runner.finish();
    // With no sink left, the source has nobody to read for.
    if (sinks.every(({ over }) => over)) void this.retire(false);
  }

  private async close(onFinished?: (report: JobReport) => void): Promise<void> {
    await Promise.all([...this.sinks.values(), ...this.removed.values()].map(({ closed }) => closed));
    this.gapEvents.flush();
    const reports = this.report();
    this.source = undefined;
    this.ring.close();
    for (const report of reports) onFinished?.(report);
  }
}
