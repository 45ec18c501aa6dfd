import { isDeepStrictEqual } from "node:util";
import { componentKey, type Failure, type HeldSocket, type Job } from "../capture/protocol.js";
import { diffPlans } from "../plan/diff.js";
import type { Plan, SourcePlan } from "../plan/plan.js";
import { messageOf } from "../system/errors.js";
import { CaptureHost, type HostServices } from "./capture-host.js";

/** Brings the capture processes from one plan to another with the least change, or back if that fails. */
export class Reconciler {
  plan: Plan;
  readonly hosts = new Map<string, CaptureHost>();
  /** Sinks that `ctl pause` has paused. */
  private readonly paused = new Set<string>();
  private changing = false;
  private stopping = false;
  private lastJobId = 0;
  private readonly services: HostServices;

  constructor(
    recipe: string,
    services: HostServices,
    /** True for a source that has failed, or has a sink that has. Each reload gives those another try. */
    private readonly hasFailure: (source: string) => boolean,
  ) {
    this.plan = { recipe, sources: [] };
    const onChange = () => {
      this.tidy();
      services.onChange();
    };
    this.services = { ...services, onChange };
  }

  /** Nothing runs, and nothing is about to. */
  get idle(): boolean {
    return !this.changing && this.hosts.size === 0;
  }

  hostOf(source: string): CaptureHost | undefined {
    return [...this.hosts.values()].find(({ jobs }) => jobs.has(source));
  }

  /** What fails to start stays failed, and the rest runs. */
  start(plan: Plan): Promise<Failure[]> {
    return this.change(async () => this.transition(plan, await this.prepare(plan), false));
  }

  /** If something that the new plan changes fails, the old plan is put back, and the failures are returned. */
  reload(plan: Plan): Promise<Failure[]> {
    const old = this.plan;
    const changed = new Set(diffPlans(old, plan).map(({ kind, name }) => componentKey(kind, name)));
    const affected = plan.sources.filter(({ sinks }) =>
      sinks.some(({ name }) => changed.has(componentKey("sink", name))),
    );
    const counts = ({ component, fatal }: Failure) =>
      changed.has(component) || (fatal && affected.some(({ name }) => component === componentKey("source", name)));
    return this.change(async () => {
      const preparation = await this.prepare(plan, true, changed);
      const unbound = [...preparation.sockets].flatMap(([component, { error }]) =>
        error && changed.has(component) ? { component, message: error } : [],
      );
      const attempt = () =>
        this.transition(plan, preparation, true).then(
          (outcome) => outcome.filter(counts),
          (error: unknown) => [{ component: "the supervisor", message: messageOf(error) }],
        );
      const failures = unbound.length > 0 ? unbound : await attempt();
      if (failures.length > 0) await this.transition(old, await this.prepare(old, unbound.length === 0), true);
      return failures;
    });
  }

  /** Pauses or resumes sinks. It lasts through reloads and crashes. */
  setPaused(sinks: string[], paused: boolean): Promise<Failure[]> {
    for (const sink of sinks) this.paused[paused ? "add" : "delete"](sink);
    return this.change(async () => {
      const jobs = this.jobs().filter(
        ({ retire, plan }) => !retire && plan.sinks.some(({ name }) => sinks.includes(name)),
      );
      return this.dispatch(
        jobs.map((job) => ({ ...this.jobFor(job.plan, job.sockets), pausesOnly: true })),
        true,
      );
    });
  }

  /** Tells every source to stop and every sink to finish. `idle` follows. */
  stop(): void {
    this.stopping = true;
    const retire = this.jobs().map((job) => ({ ...job, retire: true }));
    void this.dispatch(retire, false).then(() => this.changing || this.settle());
  }

  private jobs(): Job[] {
    return [...this.hosts.values()].flatMap(({ jobs }) => [...jobs.values()]);
  }

  private async change(work: () => Promise<Failure[]>): Promise<Failure[]> {
    this.changing = true;
    try {
      return await work();
    } finally {
      this.changing = false;
      this.settle();
    }
  }

  /** Opens the sockets that a plan needs. Nothing that runs is disturbed yet. */
  private async prepare(plan: Plan, retry = true, vital = new Set<string>()) {
    const before = new Map(this.plan.sources.map((source) => [source.name, source]));
    const isTouched = (source: SourcePlan) =>
      !isDeepStrictEqual(source, before.get(source.name)) || (retry && this.hasFailure(source.name));
    const touched = plan.sources.filter(isTouched);
    const live = new Set(
      [...touched, ...this.jobs().flatMap((job) => (job.retire ? [] : job.plan))].map(({ name }) => name),
    );
    const sockets = await this.services.holdings.assignSockets(
      plan.sources.filter(({ name }) => live.has(name)),
      vital,
    );
    return { touched, sockets };
  }

  private async transition(
    plan: Plan,
    { touched, sockets }: { touched: SourcePlan[]; sockets: Map<string, HeldSocket> },
    reload: boolean,
  ): Promise<Failure[]> {
    const wanted = new Map(plan.sources.map((source) => [source.name, source]));
    this.plan = plan;
    this.services.holdings.divert();
    // What leaves goes first, so that a socket or a ring never has two readers.
    const removed = this.jobs().filter((job) => !job.retire && !wanted.has(job.plan.name));
    const moved = touched.flatMap(({ name, process }) => {
      const host = this.hostOf(name);
      return host && host.name !== process ? host.release([name]) : [];
    });
    await Promise.all([
      ...moved,
      this.dispatch(
        removed.map((job) => ({ ...job, retire: true })),
        reload,
      ),
    ]);
    const socketsOf = ({ name, sinks }: SourcePlan) => {
      const keys = [componentKey("source", name), ...sinks.map((sink) => componentKey("sink", sink.name))];
      return Object.fromEntries(keys.flatMap((key) => [sockets.get(key) ?? []].flat().map((held) => [key, held])));
    };
    return this.dispatch(
      touched.map((source) => this.jobFor(source, socketsOf(source))),
      reload,
    );
  }

  private jobFor(plan: SourcePlan, sockets: Job["sockets"]): Job {
    const paused = plan.sinks.map(({ name }) => name).filter((name) => this.paused.has(name));
    const ring = this.services.holdings.ringFor(plan.name);
    return { id: ++this.lastJobId, plan, ring, sockets, paused, retire: this.stopping };
  }

  private async dispatch(jobs: Job[], reload: boolean): Promise<Failure[]> {
    const processes = new Set(jobs.map(({ plan }) => plan.process));
    const answers = [...processes].map((name) => {
      const host = this.hosts.get(name) ?? new CaptureHost(name, this.services);
      this.hosts.set(name, host);
      return host.apply(
        jobs.filter(({ plan }) => plan.process === name),
        reload,
      );
    });
    return (await Promise.all(answers)).flat();
  }

  private settle(): void {
    const sinks = new Set(this.plan.sources.flatMap((source) => source.sinks.map(({ name }) => name)));
    for (const sink of this.paused) if (!sinks.has(sink)) this.paused.delete(sink);
    const sources = new Set(this.plan.sources.map(({ name }) => name));
    for (const host of this.hosts.values()) {
      for (const [name, job] of host.jobs)
        host.jobs.set(name, sources.has(name) ? confirmed(job) : withoutSockets(job));
      host.settle();
    }
    this.services.onChange();
  }

  private tidy(): void {
    if (this.changing) return;
    for (const [name, host] of this.hosts) if (host.gone) this.hosts.delete(name);
    const jobs = this.jobs();
    const sources = [...(this.stopping ? [] : this.plan.sources), ...jobs.map(({ plan }) => plan)];
    this.services.holdings.keepOnly(jobs, new Set(sources.map(({ name }) => name)));
  }
}

function confirmed(job: Job): Job {
  const sockets = Object.entries(job.sockets).map(([key, socket]) => [key, { ...socket, borrowed: undefined }]);
  return { ...job, sockets: Object.fromEntries(sockets) };
}

/** A removed source has stopped reading, and only its sinks may still be finishing. Its ports are free at once. */
function withoutSockets(job: Job): Job {
  const sinks = job.plan.sinks.filter(({ settings }) => settings.type !== "serve");
  return { ...job, sockets: {}, plan: { ...job.plan, sinks } };
}
