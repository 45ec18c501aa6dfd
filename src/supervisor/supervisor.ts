import { componentKey, type Failure } from "../capture/protocol.js";
import type { RunStatus } from "../observe/status.js";
import type { Action, Plan } from "../plan/plan.js";
import type { Shard } from "../plan/shard.js";
import { SpaceLedger } from "../recording/space-ledger.js";
import { type Clock, finishesWithin } from "../system/clock.js";
import type { Report } from "../system/report.js";
import type { ControlRequest } from "./control-client.js";
import type { Holdings } from "./holdings.js";
import { Reconciler } from "./reconciler.js";
import { Reloader } from "./reloader.js";
import { commandSinks } from "./sink-commands.js";
import { problemsOf, StatusBoard } from "./status-board.js";

const TICK_MS = 1000;
/** A process that has not reported by then is shown as it last was. */
const FRESH_MS = 1000;

export interface SupervisorSetup {
  recipe: ConstructorParameters<typeof Reloader>[0];
  /** False if the recipe is no file that could be read again. */
  reloadable: boolean;
  /** A shard with no sources waits for an edit to give it some. */
  waitsWhenEmpty: boolean;
  shard: Shard | undefined;
  holdings: Holdings;
  lockFd: number | undefined;
  clock: Clock;
  report: Report;
}

/** A running recipe. It never touches payload. */
export class Supervisor {
  /** Resolves when every capture process has exited, because all sources ended or it was told to stop. */
  readonly done: Promise<void>;
  private state: RunStatus["state"] = "starting";
  private readonly started: string;
  private readonly board: StatusBoard;
  private readonly reconciler: Reconciler;
  private readonly reloader: Reloader;
  /** Start-up, reloads and pauses run one after another. */
  private queue: Promise<unknown> = Promise.resolve();
  private queued = 0;
  private checkQueued = false;
  private cancelTick = () => {};
  private finish = () => {};

  constructor(private readonly setup: SupervisorSetup) {
    const { clock, report, holdings, lockFd } = setup;
    const ledger = new SpaceLedger();
    this.started = new Date(clock.now()).toISOString();
    this.board = new StatusBoard(clock);
    this.done = new Promise((resolve) => {
      this.finish = resolve;
    });
    this.reconciler = new Reconciler(
      setup.recipe.path,
      {
        clock,
        report,
        holdings,
        lockFd,
        runId: `${this.started}/${process.pid}`,
        claimSpace: ({ holder, request }) => ledger.claim(holder, request),
        releaseSpace: (holder) => ledger.release(holder),
        onReport: (job) => this.board.record(job),
        onCrash: ({ plan: { name } }, reason) => {
          this.board.recordCrash(name, reason);
          if (reason) report("error", "source.failed", { source: name, message: reason });
        },
        onChange: () => this.endIfIdle(),
      },
      (source) => this.board.hasFailure(source),
    );
    const { reconciler } = this;
    const target = {
      get plan() {
        return reconciler.plan;
      },
      reload: (plan: Plan) => this.refreshedAfter(reconciler.reload(plan)),
    };
    this.reloader = new Reloader(setup.recipe, target, clock, report);
  }

  /** Resolves when everything is ready or has failed. */
  start(plan: Plan): Promise<void> {
    this.tick();
    return this.inTurn(async () => {
      const failures = await this.reconciler.start(plan);
      // However long it takes, since `ready` gives the addresses. A process that hangs is replaced, which ends the wait.
      await this.reports();
      if (this.state !== "starting") return;
      this.state = "running";
      this.announceReady(failures);
    });
  }

  async reload(): Promise<Action[]> {
    if (!this.setup.reloadable) throw new Error("this run has no recipe file to read again");
    return this.inTurn(() =>
      this.state === "running" ? this.reloader.reload() : Promise.reject(new Error("the run is stopping")),
    );
  }

  /** The recipe file may have changed. However often that happens, one check at most is waiting. */
  checkRecipe(action: "reloadIfChanged" | "compare"): void {
    if (this.checkQueued) return;
    this.checkQueued = true;
    void this.inTurn(async () => {
      this.checkQueued = false;
      if (this.state === "running") await this.reloader[action]();
    });
  }

  /** Drains and seals. */
  stop(): Promise<void> {
    if (this.state === "starting" || this.state === "running") {
      this.state = "stopping";
      this.setup.report("info", "run.stopping", { message: "stopping: writing what is left and sealing" });
      this.reconciler.stop();
    }
    return this.done;
  }

  /** Stops without waiting for anything. */
  abort(): void {
    void this.stop();
    for (const host of this.reconciler.hosts.values()) host.abort();
  }

  async handle(request: ControlRequest): Promise<unknown> {
    switch (request.command) {
      case "status":
        return this.freshStatus();
      case "reload":
        return { actions: await this.reload() };
      case "stop":
        return this.stop();
      case "pause":
      case "resume":
        return this.inTurn(() => commandSinks(request, this.reconciler));
      default:
        return commandSinks(request, this.reconciler);
    }
  }

  async freshStatus(): Promise<RunStatus> {
    await this.refresh();
    return this.status();
  }

  get plan(): Plan {
    return this.reconciler.plan;
  }

  /** As of the last reports, which are about a second old at most. */
  status(): RunStatus {
    const { plan, hosts } = this.reconciler;
    const { shard, clock } = this.setup;
    const sources = plan.sources.map((source) => this.board.source(source));
    const sinks = plan.sources.flatMap((source) => this.board.sinks(source));
    const problems = problemsOf(sources, sinks);
    return {
      recipe: plan.recipe,
      shard: shard && `${shard.index}/${shard.count}`,
      pid: process.pid,
      started: this.started,
      time: new Date(clock.now()).toISOString(),
      state: this.state,
      ready: this.state === "running",
      healthy: problems.length === 0,
      problems,
      reload: { ...this.reloader.status },
      processes: [...hosts.values()].map(({ name, pid, jobs, restarts, memoryBytes }) => ({
        name,
        pid: pid ?? null,
        sources: [...jobs.keys()],
        restarts,
        memory_bytes: memoryBytes,
      })),
      sources,
      sinks,
    };
  }

  private announceReady(failures: Failure[]): void {
    const { sources, sinks } = this.status();
    const failed = failures.map(({ component }) => component);
    const works = (source: { name: string }) =>
      !failed.includes(componentKey("source", source.name)) &&
      sinks.some(({ from, name }) => from === source.name && !failed.includes(componentKey("sink", name)));
    if (sources.length > 0 && !sources.some(works)) return;
    const bound = [...sinks, ...sources].flatMap(({ name, address }) => (address ? [[name, address] as const] : []));
    const where = bound.length > 0 && bound.length <= 6 ? `: ${bound.map((pair) => pair.join(" on ")).join(", ")}` : "";
    const message = `ready${failed.length > 0 ? `, without ${failed.join(", ")}` : ""}${where}`;
    this.setup.report(failed.length > 0 ? "warn" : "info", "ready", {
      addresses: Object.fromEntries(bound),
      failed,
      message,
    });
  }

  private reports(): Promise<unknown> {
    return Promise.all([...this.reconciler.hosts.values()].map((host) => host.refresh()));
  }

  private async refresh(): Promise<void> {
    await finishesWithin(this.setup.clock, FRESH_MS, this.reports());
  }

  private async refreshedAfter(change: Promise<Failure[]>): Promise<Failure[]> {
    const failures = await change;
    await this.refresh();
    this.board.prune(this.reconciler.plan);
    return failures;
  }

  private inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    this.queued++;
    const result = this.queue.then(work);
    this.queue = Promise.allSettled([result]).then(() => {
      this.queued--;
      this.endIfIdle();
    });
    return result;
  }

  private tick(): void {
    for (const host of this.reconciler.hosts.values()) host.tick();
    this.cancelTick = this.setup.clock.after(TICK_MS, () => this.tick());
  }

  private endIfIdle(): void {
    const waiting = this.state === "running" && this.setup.waitsWhenEmpty && this.reconciler.plan.sources.length === 0;
    if (this.queued > 0 || !this.reconciler.idle || waiting) return;
    this.state = "stopped";
    this.cancelTick();
    this.finish();
  }
}
