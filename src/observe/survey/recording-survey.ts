import { NoRecordingError, openRecording } from "../../recording/recording.js";
import { type Clock, finishesWithin, sleep } from "../../system/clock.js";
import { messageOf } from "../../system/errors.js";
import type { Timeline } from "../page-data.js";
import { recordingSpans, timelineOf } from "./timeline.js";

export type Sighting = { timeline: Timeline; error?: never } | { timeline?: never; error: string };

const ANSWER_LIMIT_MS = 20_000;
/** A recording that took long to read is left alone for this many times as long. */
const REST_FACTOR = 20;
const QUICK_MS = 50;
/** Past this many segments, files that another program took show only once the catalog says so. */
const MOST_FILES_LOOKED_FOR = 1000;
const CELLS_IN_ALL = 5000;

/** Keeps the timeline of each recording. It holds one catalog at a time, and spends at most half its time on long ones. */
export class RecordingSurvey {
  readonly #clock: Clock;
  readonly #seen = new Map<string, Sighting>();
  readonly #dueMs = new Map<string, number>();
  #round: Promise<void> | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  of(dir: string): Sighting | undefined {
    return this.#seen.get(dir);
  }

  /** Reads those that are due, unless the last round is still going. */
  update(dirs: string[]): Promise<void> {
    this.#round ??= this.#readDue(new Set(dirs)).finally(() => {
      this.#round = undefined;
    });
    return this.#round;
  }

  async #readDue(dirs: Set<string>): Promise<void> {
    for (const known of [this.#seen, this.#dueMs]) {
      for (const dir of known.keys()) if (!dirs.has(dir)) known.delete(dir);
    }
    const cells = Math.max(10, Math.min(120, Math.floor(CELLS_IN_ALL / dirs.size)));
    for (const dir of dirs) {
      const started = this.#clock.monotonic();
      if (started < (this.#dueMs.get(dir) ?? 0)) continue;
      // Not due again until it has answered, however long that takes.
      this.#dueMs.set(dir, Number.POSITIVE_INFINITY);
      const reading = look(dir, cells).then((sighting) => {
        this.#seen.set(dir, sighting);
        this.#dueMs.set(dir, started + REST_FACTOR * (this.#clock.monotonic() - started));
      });
      const answered = await finishesWithin(this.#clock, ANSWER_LIMIT_MS, reading);
      const tookMs = this.#clock.monotonic() - started;
      if (!answered) this.#seen.set(dir, { error: "The folder gives no answer" });
      else if (tookMs > QUICK_MS) await sleep(this.#clock, tookMs);
    }
  }
}

async function look(dir: string, cells: number): Promise<Sighting> {
  try {
    const recording = await openRecording(dir);
    if (recording.allSegments.length <= MOST_FILES_LOOKED_FOR) await recording.findGone();
    return { timeline: timelineOf(recordingSpans(recording), cells) };
  } catch (error) {
    if (error instanceof NoRecordingError) return { timeline: timelineOf({ segments: [], gaps: [] }, cells) };
    return { error: messageOf(error) };
  }
}
