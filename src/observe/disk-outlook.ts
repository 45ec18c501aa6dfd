// When a disk will be full: `doctor` and the page give the same answer.
import { forecastPlan } from "../plan/forecast.js";
import type { Plan } from "../plan/plan.js";
import type { FileSinkSettings } from "../recipe/settings.js";

/** How a file sink takes up space. */
export interface Appetite {
  /** Null if the recipe gives no rate and none was measured. */
  bytesPerSecond: number | null;
  /** The size that `keep` holds it at. Null if it grows without end. */
  retainedBytes: number | null;
  reserveBytes: number;
  /** It deletes its oldest files when the disk is full, and so is never stopped by that. */
  evicts: boolean;
}

export interface FileSink extends Appetite {
  name: string;
  settings: FileSinkSettings;
}

/** The plan's file sinks. A rate in `measured`, by source, counts before the recipe's. */
export function fileSinksOf(plan: Plan, measured: ReadonlyMap<string, number>): FileSink[] {
  const sources = plan.sources.map((source) => {
    const rate = measured.get(source.name);
    return rate ? { ...source, settings: { ...source.settings, rate } } : source;
  });
  const forecasts = new Map(forecastPlan({ ...plan, sources }).map((forecast) => [forecast.sink, forecast]));
  return sources
    .flatMap(({ sinks }) => sinks)
    .flatMap(({ name, settings }) => {
      if (settings.type !== "file") return [];
      return {
        name,
        settings,
        bytesPerSecond: forecasts.get(name)?.bytes_per_second ?? null,
        retainedBytes: forecasts.get(name)?.retained_bytes ?? null,
        reserveBytes: settings.space.min_free ?? 0,
        evicts: settings.space.when_full === "evict",
      };
    });
}

/** Until the free space is down to the largest reserve. Null if these writers, at their rates, never get it there. */
export function msUntilFull(freeBytes: number, writers: (Appetite & { recordedBytes: number })[]): number | null {
  if (writers.every(({ evicts }) => evicts)) return null;
  let roomBytes = freeBytes - Math.max(...writers.map(({ reserveBytes }) => reserveBytes));
  if (roomBytes <= 0) return 0;
  const growing = writers
    .flatMap(({ bytesPerSecond: rate, retainedBytes, recordedBytes }) => {
      if (!rate) return [];
      return {
        rate,
        forSeconds: retainedBytes === null ? Number.MAX_VALUE : Math.max(0, retainedBytes - recordedBytes) / rate,
      };
    })
    .sort((a, b) => a.forSeconds - b.forSeconds);
  // Each writer in turn reaches its limit, and the others go on with the room that it left.
  let rate = growing.reduce((sum, writer) => sum + writer.rate, 0);
  for (const writer of growing) {
    if (roomBytes / rate < writer.forSeconds) return (1000 * roomBytes) / rate;
    roomBytes -= writer.rate * writer.forSeconds;
    rate -= writer.rate;
  }
  return null;
}
