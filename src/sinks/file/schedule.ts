// `when`: which records are written, and which are skipped.
import { instantFromMs, msOf, parseInstant } from "../../formats/time.js";
import type { WhenSettings } from "../../recipe/settings.js";
import { recordsEarlierThan } from "../../recording/record-times.js";
import type { Batch } from "../../stream/stream.js";
import type { SinkContext } from "../sink.js";

/** What to do with the first records of a batch. With 0 records they stay in the ring, undecided. */
export interface Verdict {
  records: number;
  /** The reason of the gap, if they are not written. */
  skip?: string;
}

export interface Schedule {
  judge(batch: Batch): Verdict;
  /** For a live source: how long records will still be written. 0 in standby. */
  msLeft(nowMs: number): number;
}

/** The window that holds a time or else comes next. After the last one, both ends are infinite. */
type WindowAt = (ms: number) => { fromMs: number; untilMs: number };

export async function openSchedule(when: Exclude<WhenSettings, { trigger: unknown }>, context: SinkContext) {
  if (!("cron" in when)) {
    const [fromMs, untilMs] = [boundMs(when.from, -Infinity), boundMs(when.until, Infinity)];
    return new Timetable((ms) => (ms < untilMs ? { fromMs, untilMs } : NEVER), context);
  }
  const { Cron } = await import("croner");
  const cron = new Cron(when.cron, { timezone: when.zone });
  return new Timetable((ms) => {
    // Strictly after: a window that opened exactly `for` ago has just closed.
    const fromMs = cron.nextRun(new Date(Math.floor(ms - when.for)))?.getTime();
    if (fromMs === undefined) return NEVER;
    const following = fromMs <= ms ? cron.nextRun(new Date(fromMs))?.getTime() : undefined;
    return {
      fromMs,
      untilMs: fromMs + when.for,
      isContinued: following !== undefined && following <= fromMs + when.for,
    };
  }, context);
}

const NEVER = { fromMs: Infinity, untilMs: Infinity };

function boundMs(time: string | undefined, otherwise: number): number {
  const instant = time === undefined ? undefined : parseInstant(time);
  return instant === undefined ? otherwise : msOf(instant);
}

/** Goes by the records' own times, so a stored stream is cut as it would have been live. */
class Timetable implements Schedule {
  private known: (ReturnType<WindowAt> & { askedMs: number; isContinued?: boolean }) | undefined;
  private lastRecordMs = -Infinity;

  constructor(
    private readonly windowAt: WindowAt,
    private readonly context: SinkContext,
  ) {}

  judge(batch: Batch): Verdict {
    this.lastRecordMs = batch.msAt(0);
    const { fromMs, untilMs } = this.window(this.lastRecordMs);
    const isOpen = this.lastRecordMs >= fromMs;
    const changeMs = isOpen ? untilMs : fromMs;
    const records =
      changeMs === Infinity ? batch.records : Math.max(1, recordsEarlierThan(batch, instantFromMs(changeMs)));
    return isOpen ? { records } : { records, skip: "schedule" };
  }

  msLeft(nowMs: number): number {
    const ms = this.context.stream.info.clock === "arrival" ? nowMs : Math.max(0, this.lastRecordMs);
    const { fromMs, untilMs, isContinued } = this.window(ms);
    if (ms < fromMs) return 0;
    return untilMs - ms + (isContinued ? 1000 : 0);
  }

  private window(ms: number) {
    const { known } = this;
    if (known && ms >= known.askedMs && ms < known.untilMs) return known;
    this.known = { ...this.windowAt(ms), askedMs: ms };
    return this.known;
  }
}
