import { humanCount } from "../../formats/human.js";
import type { Clock } from "../../system/clock.js";
import type { Report } from "../../system/report.js";

const QUIET_MS = 10_000;
const LONGEST_EXPLANATION = 300;

interface Tally {
  count: number;
  address: string | null;
  why: string;
  cancel(): void;
}

/** Reports the first refusal for a reason at once, and those that follow as one count every so often. */
export class RefusalLog {
  readonly #clock: Clock;
  readonly #report: Report;
  readonly #byReason = new Map<string, Tally>();

  constructor(clock: Clock, report: Report) {
    this.#clock = clock;
    this.#report = report;
  }

  note(reason: string, address: string | null, why: string): void {
    const tally = this.#byReason.get(reason);
    if (tally) Object.assign(tally, { count: tally.count + 1, address, why });
    else this.#reportThenWait(reason, { count: 1, address, why });
  }

  /** Reports what is only counted so far. */
  flush(): void {
    for (const [reason, tally] of this.#byReason) {
      tally.cancel();
      if (tally.count > 0) this.#reportTally(reason, tally);
    }
    this.#byReason.clear();
  }

  #reportThenWait(reason: string, refused: Omit<Tally, "cancel">): void {
    this.#reportTally(reason, refused);
    const cancel = this.#clock.after(QUIET_MS, () => {
      this.#byReason.delete(reason);
      if (tally.count > 0) this.#reportThenWait(reason, tally);
    });
    const tally = { ...refused, count: 0, cancel };
    this.#byReason.set(reason, tally);
  }

  #reportTally(reason: string, { count, address, why }: Omit<Tally, "cancel">): void {
    const from = address === null ? "" : `${count > 1 ? ", the last" : ""} from ${address}`;
    const message = `refused ${humanCount(count, "connection")}${from}: ${why.slice(0, LONGEST_EXPLANATION)}`;
    this.#report("warn", "client.refused", { reason, count, address, message });
  }
}
