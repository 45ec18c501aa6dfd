import { PeerGone } from "../capture/peer.js";
import { componentKey, type Failure, type Job, type JobReport, type SupervisorMethods } from "../capture/protocol.js";
import { backoffMs } from "../capture/source-traits.js";
import type { SinkCommand } from "../sinks/sink.js";
import { type Clock, sleep } from "../system/clock.js";
import { messageOf } from "../system/errors.js";
import type { Report } from "../system/report.js";
import { CaptureProcess, type Exit } from "./capture-process.js";
import type { Holdings } from "./holdings.js";

/** A process that misses this many reports in a row hangs. Counting them, not seconds, spares it if we were stopped. */
const HUNG_AFTER_MISSES = 10;
/** A process that fails by itself this soon has failed to start, even if it had begun to record. */
const START_MS = 1000;
/** Starts that may fail in a row before backoff sets in. A kill may hit any moment, so one or two mean nothing. */
const FREE_FAILURES = 2;

export interface HostServices extends Pick<SupervisorMethods, "claimSpace" | "releaseSpace"> {
  clock: Clock;
  report: Report;
  holdings: Holdings;
  lockFd: number | undefined;
  runId: string;
  onReport(report: JobReport): void;
  /** Its process was replaced. With a reason, the source is not started again. */
  onCrash(job: Job, reason: string | undefined): void;
  /** A job has finished, or the last process has exited. */
  onChange(): void;
}

/** Keeps one capture process running for as long as it has jobs, and hands them to each successor. */
export class CaptureHost {
  readonly jobs = new Map<string, Job>();
  restarts = 0;
  memoryBytes = 0;
  private process: CaptureProcess | undefined;
  /** The answer of the latest process to its first `apply`. */
  private booted: Promise<Failure[]> = Promise.resolve([]);
  private backoff = new AbortController();
  private settled = false;
  private dismissed = false;
  private workingSinceMs: number | undefined;
  private failedStarts = 0;
  private pendingReport: Promise<void> | undefined;
  private readonly finishedSinceAsking = new Set<string>();
  private misses = 0;
  private followUp: NodeJS.Immediate | undefined;

  constructor(
    readonly name: string,
    private readonly services: HostServices,
  ) {}

  get pid(): number | undefined {
    return this.process?.pid;
  }

  get gone(): boolean {
    return !this.process && this.jobs.size === 0;
  }

  /** Adds or replaces jobs. If the process dies meanwhile, its successor answers. */
  async apply(jobs: Job[], reload: boolean): Promise<Failure[]> {
    for (const job of jobs) this.jobs.set(job.plan.name, job);
    this.settled = false;
    if (!this.process) return this.boot(reload);
    // One that is exiting takes no more jobs, and its successor starts as soon as it is gone.
    if (this.dismissed) return this.process.gone.then(() => this.booted);
    return this.process.apply(jobs, reload).catch((error) => this.successorsAnswer(error));
  }

  /** Resolves when no process of this host touches the sources' rings any more. */
  async release(sources: string[]): Promise<void> {
    for (const name of sources) this.jobs.delete(name);
    this.settled = false;
    await this.process?.peer.ask("release", sources).catch((error) => this.successorsAnswer(error));
  }

  /** No rollback will come. */
  settle(): void {
    this.settled = true;
    this.process?.settle([...this.jobs.values()]);
    this.dismissIfIdle();
  }

  async command(source: string, sink: string, command: SinkCommand): Promise<unknown> {
    if (!this.process) throw new Error(`the process of the sink "${sink}" is not running`);
    return this.process.peer.ask("command", { source, sink, command });
  }

  /** Asks for a report, unless one is on its way. */
  refresh(): Promise<void> {
    this.pendingReport ??= this.process?.peer
      .ask("report", null)
      .then(
        ({ jobs, memoryBytes }) => {
          this.memoryBytes = memoryBytes;
          // An answer gets here later than a "finished" that was read together with it, and must not undo that.
          for (const report of jobs) if (!this.finishedSinceAsking.has(report.name)) this.services.onReport(report);
        },
        (error) => this.reportFault(error),
      )
      .finally(() => {
        this.pendingReport = undefined;
        this.finishedSinceAsking.clear();
        this.misses = 0;
      });
    return this.pendingReport ?? Promise.resolve();
  }

  /** Call it once a second. */
  tick(): void {
    if (this.pendingReport && ++this.misses === HUNG_AFTER_MISSES) {
      const message = `no answer for ${HUNG_AFTER_MISSES} seconds; replacing it`;
      this.services.report("error", "capture.hung", { ...this.identity(), message });
      this.process?.kill();
    }
    void this.refresh();
  }

  /** Ends the process where it stands. Its open files are recovered by the next run. */
  abort(): void {
    for (const job of this.jobs.values()) this.services.onCrash(job, "it was ended before it had finished");
    this.jobs.clear();
    this.backoff.abort();
    if (this.process) this.process.kill();
    else this.services.onChange();
  }

  private identity(): { process: string; pid: number | undefined; sources: string[] } {
    return { process: this.name, pid: this.pid, sources: [...this.jobs.keys()] };
  }

  private reportFault(error: unknown): void {
    if (error instanceof PeerGone) return;
    this.services.report("error", "capture.output", { process: this.name, message: messageOf(error) });
  }

  /** A process that could not do as it was told is in an unknown state, and a successor starts from a known one. */
  private async successorsAnswer(error: unknown): Promise<Failure[]> {
    this.reportFault(error);
    if (!(error instanceof PeerGone)) {
      this.process?.kill();
      await this.process?.gone;
    }
    return this.booted;
  }

  private boot(reload: boolean): Promise<Failure[]> {
    try {
      return this.startProcess(reload);
    } catch (error) {
      const failure = `its process could not be started: ${messageOf(error)}`;
      this.reportFault(new Error(failure));
      this.failedStarts = Math.max(FREE_FAILURES, this.failedStarts) + 1;
      const failures = failuresOf([...this.jobs.values()], failure);
      for (const job of [...this.jobs.values()]) if (this.givesUp(job)) this.applyRestartPolicy(job, failure);
      if (this.jobs.size > 0) void this.restart(failure);
      else setImmediate(this.services.onChange);
      this.booted = Promise.resolve(failures);
      return this.booted;
    }
  }

  private startProcess(reload: boolean): Promise<Failure[]> {
    const { report, holdings, lockFd, runId, claimSpace, releaseSpace } = this.services;
    const jobs = [...this.jobs.values()];
    const sources = [...this.jobs.keys()];
    this.backoff.abort();
    this.dismissed = false;
    this.workingSinceMs = undefined;
    const process: CaptureProcess = new CaptureProcess(this.name, jobs, {
      holdings,
      lockFd,
      runId,
      methods: {
        event: ({ level, event, fields }) => report(level, event, fields),
        // Its sinks may take seconds more to recover their files, and a kill meanwhile is no failure to start.
        reading: () => {
          if (this.process === process) this.workingSinceMs ??= this.services.clock.monotonic();
        },
        finished: (final) => this.onFinished(final),
        claimSpace,
        releaseSpace,
      },
      onOutput: (message) => message.trim() && report("warn", "capture.output", { process: this.name, message }),
      onExit: (exit) => this.onExit(exit, sources),
    });
    this.process = process;
    report("info", "capture.started", { ...this.identity(), message: `started, pid ${process.pid}` });
    this.booted = process.apply(jobs, reload).then(
      (failures) => {
        this.workingSinceMs = this.services.clock.monotonic();
        if (this.settled) this.settle();
        return failures;
      },
      (error) => this.successorsAnswer(error),
    );
    return this.booted;
  }

  private onFinished(final: JobReport): void {
    const job = this.jobs.get(final.name);
    // A later job may be reviving it.
    if (!job || (job.id !== final.id && !job.retire)) return;
    this.jobs.delete(final.name);
    if (this.pendingReport) this.finishedSinceAsking.add(final.name);
    this.services.onReport(final);
    // Once for all that finish together, since each pass takes time in proportion to the jobs that are left.
    this.followUp ??= setImmediate(() => {
      this.followUp = undefined;
      if (this.settled) this.settle();
      this.services.onChange();
    });
  }

  private dismissIfIdle(): void {
    if (this.jobs.size > 0 || this.dismissed) return;
    this.dismissed = true;
    this.process?.peer.tell("exit", null);
  }

  private onExit({ code, signal }: Exit, firstSources: string[]): void {
    const { report, clock, onChange } = this.services;
    const expected = this.dismissed;
    const how = signal ? `was killed by ${signal}` : `exited with status ${code}`;
    const sources = expected ? firstSources : [...this.jobs.keys()];
    report(expected ? "info" : "warn", "capture.exited", { ...this.identity(), sources, code, signal, message: how });
    this.process = undefined;
    this.memoryBytes = 0;
    const brief = !signal && clock.monotonic() - (this.workingSinceMs ?? 0) < START_MS;
    this.failedStarts = !expected && (this.workingSinceMs === undefined || brief) ? this.failedStarts + 1 : 0;
    if (!expected) for (const job of [...this.jobs.values()]) this.applyRestartPolicy(job, `its process ${how}`);
    this.booted = this.jobs.size === 0 ? Promise.resolve([]) : this.restart(`its process ${how} as it started`);
    onChange();
  }

  private applyRestartPolicy(job: Job, cause: string): void {
    const { name, settings, sinks } = job.plan;
    for (const sink of sinks) this.services.releaseSpace(sink.name);
    // Without shared memory its place in the input is gone, and starting over would write everything twice.
    const placeIsLost = job.ring === undefined && (settings.type === "file" || settings.type === "recording");
    const givenUp = this.givesUp(job);
    const reason = givenUp || placeIsLost || (settings.restart.policy === "never" && !job.retire) ? cause : undefined;
    if (givenUp) this.jobs.delete(name);
    // A successor still has to write what the ring holds, and seal the files.
    else if (reason) this.jobs.set(name, { ...job, retire: true });
    this.services.onCrash(job, reason);
  }

  private givesUp({ retire, plan }: Job): boolean {
    return this.failedStarts > (retire ? FREE_FAILURES : (plan.settings.restart.attempts ?? Number.POSITIVE_INFINITY));
  }

  private restart(failure: string): Promise<Failure[]> {
    this.restarts++;
    if (this.failedStarts <= FREE_FAILURES) return this.boot(false);
    const jobs = [...this.jobs.values()];
    const delayMs = Math.min(
      ...jobs.map(({ plan }) => backoffMs(plan.settings.restart, this.failedStarts - FREE_FAILURES)),
    );
    this.backoff = new AbortController();
    const { signal } = this.backoff;
    void sleep(this.services.clock, delayMs, signal).then(() => {
      if (!signal.aborted && this.jobs.size > 0) void this.boot(false);
    });
    // Whoever waits for an answer must not wait for ever.
    return Promise.resolve(failuresOf(jobs, failure));
  }
}

function failuresOf(jobs: Job[], message: string): Failure[] {
  return jobs.map(({ plan }) => ({ component: componentKey("source", plan.name), message, fatal: true }));
}
