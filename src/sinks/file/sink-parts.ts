import type { FileSinkSettings } from "../../recipe/settings.js";
import type { Store } from "../../recording/store.js";
import { sleep } from "../../system/clock.js";
import { messageOf } from "../../system/errors.js";
import { withAnySignal } from "../../system/signals.js";
import type { SinkContext } from "../sink.js";

/** What every part of one file sink works with. */
export interface SinkParts {
  /** Replaced by `update`, so read it at each use. */
  settings: FileSinkSettings;
  readonly context: SinkContext;
  readonly store: Store;
  readonly troubles: Troubles;
}

type Activity = "space" | "write" | "seal" | "catalog" | "sync" | "keep" | "hook";

/** What is going wrong at the moment, for `status`. */
export class Troubles {
  private readonly current = new Map<Activity, string>();

  constructor(private readonly context: SinkContext) {}

  get first(): string | undefined {
    return this.current.values().next().value;
  }

  set(activity: Activity, sentence: string): void {
    this.current.set(activity, sentence);
  }

  /** Reports a disk error, unless it only repeats the last one. */
  failed(activity: Activity, what: string, error: unknown): void {
    const message = `cannot ${what}: ${messageOf(error)}`;
    if (this.current.get(activity) !== message) {
      this.context.report("error", "disk.failed", { activity, message: `${message}; trying again` });
    }
    this.current.set(activity, message);
  }

  clear(activity: Activity): void {
    this.current.delete(activity);
  }
}

/** Runs a job in the background, never twice at once. A request during a run causes one more. */
export class Chore {
  private running: Promise<void> | undefined;
  private isWanted = false;

  /** The job handles its own errors. */
  constructor(private readonly job: () => Promise<void>) {}

  request(): void {
    this.isWanted = true;
    this.running ??= this.run();
  }

  async idle(): Promise<void> {
    while (this.running) await this.running;
  }

  private async run(): Promise<void> {
    while (this.isWanted) {
      this.isWanted = false;
      await this.job();
    }
    this.running = undefined;
  }
}

/** The pause before another attempt at a failing disk. */
export function retryDelayMs(failures: number): number {
  return Math.min(5000, 25 * 2 ** failures);
}

/** Sleeps, but not once the sink is told to hurry or to stop, or one of the other signals aborts. */
export function pause({ clock, signal, hurry }: SinkContext, delayMs: number, ...others: AbortSignal[]): Promise<void> {
  return withAnySignal([signal, hurry, ...others], (either) => sleep(clock, delayMs, either));
}
