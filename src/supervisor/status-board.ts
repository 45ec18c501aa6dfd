import type { JobReport, SinkReport, SourceReport } from "../capture/protocol.js";
import type { SinkStatus, SourceStatus } from "../observe/status.js";
import type { Plan, SourcePlan } from "../plan/plan.js";
import { minus, NOTHING, type Tally } from "../stream/books.js";
import type { Clock } from "../system/clock.js";

const RATE_WINDOW_MS = 3000;
const SAMPLE_MS = 500;

/** Turns a rising total into a rate over the last few seconds. */
class RateMeter {
  private readonly samples: { atMs: number; total: Tally }[] = [];
  rate = NOTHING;

  add(atMs: number, total: Tally): void {
    const { samples } = this;
    while (samples[1] && atMs - samples[1].atMs >= RATE_WINDOW_MS) samples.shift();
    const [oldest] = samples;
    if (oldest && atMs > oldest.atMs) {
      const { records, bytes } = minus(total, oldest.total);
      const seconds = (atMs - oldest.atMs) / 1000;
      this.rate = { records: Math.round((records / seconds) * 10) / 10, bytes: Math.round(bytes / seconds) };
    }
    if (atMs - (samples.at(-1)?.atMs ?? Number.NEGATIVE_INFINITY) >= SAMPLE_MS) samples.push({ atMs, total });
  }
}

interface Entry {
  report?: JobReport;
  meter: RateMeter;
  sinkMeters: Map<string, RateMeter>;
  /** What processes that have died had counted. */
  past: Pick<SourceReport, "restarts" | "counters">;
  /** Why the supervisor gave the source up. */
  failure?: string;
}

const NO_BOOKS = { received: NOTHING, written: NOTHING, waiting: NOTHING, skipped: NOTHING, lost: {} };

function added(a: Record<string, number>, b: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.keys({ ...a, ...b }).map((key) => [key, (a[key] ?? 0) + (b[key] ?? 0)]));
}

/** The latest that the capture processes have said about each source and sink. */
export class StatusBoard {
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly clock: Clock) {}

  record(report: JobReport): void {
    const entry = this.entry(report.name);
    const nowMs = this.clock.monotonic();
    // A later job has started the source again.
    if (report.source.state === "running") entry.failure = undefined;
    entry.report = report;
    entry.meter.add(nowMs, report.source.received);
    const meters = report.sinks.map(({ name, written }) => {
      const meter = entry.sinkMeters.get(name) ?? new RateMeter();
      meter.add(nowMs, written);
      return [name, meter] as const;
    });
    entry.sinkMeters = new Map(meters);
  }

  recordCrash(source: string, failure: string | undefined): void {
    const entry = this.entry(source);
    const { past, report } = entry;
    const restarts = past.restarts + (report?.source.restarts ?? 0) + (failure ? 0 : 1);
    entry.past = { restarts, counters: added(past.counters, report?.source.counters ?? {}) };
    entry.failure ??= failure;
    if (report)
      entry.report = { ...report, source: { ...report.source, state: "restarting", restarts: 0, counters: {} } };
  }

  hasFailure(source: string): boolean {
    const { failure, report } = this.entries.get(source) ?? {};
    return failure !== undefined || [report?.source, ...(report?.sinks ?? [])].some((one) => one?.state === "failed");
  }

  /** Forgets the sources that the plan does not have. */
  prune({ sources }: Plan): void {
    const names = new Set(sources.map(({ name }) => name));
    for (const name of this.entries.keys()) if (!names.has(name)) this.entries.delete(name);
  }

  source({ name, process, settings }: SourcePlan): SourceStatus {
    const { report, past, meter, failure } = this.entry(name);
    const buffer = { used: 0, size: settings.buffer };
    const own = report?.source ?? { state: "starting", received: NOTHING, lost: {}, buffer, restarts: 0, counters: {} };
    const over = failure !== undefined || own.state === "ended" || own.state === "failed";
    return {
      name,
      type: settings.type,
      process,
      ...own,
      ...(failure && { state: "failed", error: failure }),
      restarts: past.restarts + own.restarts,
      counters: added(past.counters, own.counters),
      rate: over ? NOTHING : meter.rate,
    };
  }

  sinks(source: SourcePlan): SinkStatus[] {
    const { report, sinkMeters } = this.entry(source.name);
    return source.sinks.map(({ name, settings }) => {
      const own: SinkReport = report?.sinks.find((sink) => sink.name === name) ?? {
        name,
        state: "starting",
        ...NO_BOOKS,
      };
      const over = own.state === "ended" || own.state === "failed";
      const dir = settings.type === "file" ? settings.dir : undefined;
      const rate = (over ? undefined : sinkMeters.get(name)?.rate) ?? NOTHING;
      return { ...own, type: settings.type, from: source.name, dir, rate };
    });
  }

  private entry(source: string): Entry {
    const entry = this.entries.get(source) ?? {
      meter: new RateMeter(),
      sinkMeters: new Map(),
      past: { restarts: 0, counters: {} },
    };
    this.entries.set(source, entry);
    return entry;
  }
}

export function problemsOf(sources: SourceStatus[], sinks: SinkStatus[]): string[] {
  const ofSource = ({ name, state, error }: SourceStatus) => {
    if (state === "failed") return `source "${name}" failed: ${error}`;
    if (state === "restarting") return `source "${name}" is restarting${error ? `: ${error}` : ""}`;
    return state === "idle" ? `source "${name}" is silent` : [];
  };
  const ofSink = ({ name, state, error, trouble, disk_full }: SinkStatus) => {
    if (state === "failed") return `sink "${name}" failed: ${error}`;
    return trouble || disk_full ? `sink "${name}": ${trouble ?? "its disk is full"}` : [];
  };
  return [...sources.flatMap(ofSource), ...sinks.flatMap(ofSink)];
}
