import type { Clock } from "../system/clock.js";
import { totalLoss } from "./condition.js";
import { RATE_SAMPLES, RATE_STEP_MS, type Rates } from "./page-data.js";
import type { RunStatus, Tally } from "./status.js";

/** The last minutes' rates, so that the page's plots are full when it opens. */
export class RateHistory {
  readonly #received: number[] = [];
  readonly #written: number[] = [];
  readonly #gaps: number[] = [];
  #sources = new Map<string, number[]>();
  #gapCounts = new Map<string, number>();
  #taken = 0;
  #cancel: () => void;

  constructor(status: () => RunStatus, clock: Clock) {
    const tick = () => {
      this.#cancel = clock.after(RATE_STEP_MS, tick);
      this.#sample(status());
    };
    this.#cancel = clock.after(RATE_STEP_MS, tick);
  }

  since(taken: number): Rates {
    const newer = (series: number[]) => series.slice(Math.max(0, series.length - (this.#taken - taken)));
    return {
      taken: this.#taken,
      received: newer(this.#received),
      written: newer(this.#written),
      gaps: newer(this.#gaps),
      sources: [...this.#sources].map(([name, series]) => [name, newer(series)]),
    };
  }

  stop(): void {
    this.#cancel();
  }

  #sample({ sources, sinks }: RunStatus): void {
    const gapCounts = new Map([
      ...sources.map((source) => [`source ${source.name}`, totalLoss([source]).gaps] as const),
      ...sinks.map((sink) => [`sink ${sink.name}`, totalLoss([sink]).gaps] as const),
    ]);
    let newGaps = 0;
    for (const [key, count] of gapCounts) newGaps += Math.max(0, count - (this.#gapCounts.get(key) ?? 0));
    this.#gapCounts = gapCounts;

    append(this.#received, totalRate(sources));
    append(this.#written, totalRate(sinks.filter(({ type }) => type === "file")));
    append(this.#gaps, newGaps);
    this.#sources = new Map(sources.map(({ name, rate }) => [name, append(this.#sources.get(name) ?? [], rate.bytes)]));
    this.#taken++;
  }
}

function totalRate(components: { rate: Tally }[]): number {
  return components.reduce((sum, { rate }) => sum + rate.bytes, 0);
}

function append(series: number[], value: number): number[] {
  if (series.push(Math.round(value)) > RATE_SAMPLES) series.shift();
  return series;
}
