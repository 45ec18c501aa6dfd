import type { Gap } from "../formats/records.js";
import { type Losses, plus, type Tally, tallyOf, withLoss } from "./books.js";
import type { Position } from "./stream.js";

export interface Pause {
  from: Position;
  since: string;
  /** Absent while the pause lasts. */
  to?: Position;
  until?: string;
}

interface Accounts {
  lost: Losses;
  skipped: Tally;
}

/** What a cursor stores with each commit. */
export interface Ledger extends Accounts {
  origin: Position;
  pauses: Pause[];
  /** Where the input of a removed sink ends. */
  retiredAt?: Position;
  state?: unknown;
}

export function entered(accounts: Accounts, gap: Gap): Accounts {
  return gap.skipped
    ? { lost: accounts.lost, skipped: plus(accounts.skipped, tallyOf(gap)) }
    : { lost: withLoss(accounts.lost, gap), skipped: accounts.skipped };
}
