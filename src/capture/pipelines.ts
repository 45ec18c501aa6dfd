import type { SinkCommand } from "../sinks/sink.js";
import { Pipeline } from "./pipeline.js";
import type { Failure, Job, JobReport } from "./protocol.js";
import type { Services } from "./services.js";

/** The pipelines of one capture process, by source. */
export class Pipelines {
  private readonly running = new Map<string, { pipeline: Pipeline; job: Job }>();
  /** Jobs that wait for an earlier pipeline of their source to close. */
  private readonly waiting = new Map<string, Job>();
  /** The last reports of those that the supervisor may yet tell to retire, in the midst of a reload or a stop. */
  private readonly finished = new Map<string, JobReport>();
  private leaving = false;

  constructor(
    private readonly services: Services,
    private readonly onFinished: (report: JobReport) => void,
  ) {}

  async apply(jobs: Job[], reload: boolean): Promise<Failure[]> {
    return (await Promise.all(jobs.map((job) => this.applyOne(job, reload)))).flat();
  }

  async release(sources: string[]): Promise<void> {
    await Promise.all(
      sources.map(async (name) => {
        await this.running.get(name)?.pipeline.release();
        this.running.delete(name);
      }),
    );
  }

  settle(): void {
    this.finished.clear();
    for (const { pipeline } of this.running.values()) pipeline.settle();
  }

  report(): JobReport[] {
    return [...this.running.values()].flatMap(({ pipeline }) => pipeline.report());
  }

  command(source: string, sink: string, command: SinkCommand): Promise<unknown> {
    const found = this.running.get(source);
    if (!found) throw new Error(`the sink "${sink}" is not running`);
    return found.pipeline.command(sink, command);
  }

  /** Finishes every recording. */
  async retireAll(): Promise<void> {
    const running = [...this.running.values()];
    await this.apply(
      running.map(({ job }) => ({ ...job, retire: true })),
      false,
    );
    this.leaving = true;
    await Promise.all(running.map(({ pipeline }) => pipeline.closing));
  }

  /** Leaves everything to a successor. What is already finishing is finished first. */
  releaseAll(): Promise<void> {
    this.leaving = true;
    return this.release([...this.running.keys()]);
  }

  private async applyOne(job: Job, reload: boolean): Promise<Failure[]> {
    const { name } = job.plan;
    const { closing, sourceClosed } = this.running.get(name)?.pipeline ?? {};
    if (job.retire && (closing || this.finished.has(name)) && !this.waiting.has(name)) {
      const final = this.finished.get(name);
      if (final) this.onFinished(final);
      await sourceClosed;
      return [];
    }
    if (closing) {
      // Two pipelines must never share a ring or a folder. Of several jobs that waited, the last one counts.
      this.waiting.set(name, job);
      await closing;
      if (this.waiting.get(name) !== job) return [];
      this.waiting.delete(name);
    }
    // The process is about to exit, and its successor gets the job.
    if (this.leaving) return new Promise(() => {});
    const pipeline = this.running.get(name)?.pipeline ?? this.open(job);
    this.running.set(name, { pipeline, job });
    this.finished.delete(name);
    return pipeline.apply(job, reload);
  }

  private open(job: Job): Pipeline {
    return new Pipeline(job, this.services, (report) => {
      this.running.delete(report.name);
      this.finished.set(report.name, report);
      this.onFinished(report);
    });
  }
}
