import type { Clock } from "../../system/clock.js";

/** The cost of serving is in system calls, so new records are gathered for this long into one write a client. */
const GATHER_MS = 8;
/** A crowd is served less often, so that its writes leave the source most of the time. */
const GATHER_MS_PER_CLIENT = 0.05;
const LONGEST_GATHER_MS = 100;
/** The longest that writing may keep the event loop from the source. */
const SLICE_MS = 3;

export interface Rounds<Client> {
  /** Makes all that is new due, and tells to whom. */
  begin(): Iterable<Client>;
  /** One write. True if the client has more due and can take it. */
  serve(client: Client): boolean;
  /** A slice of work is over. */
  rest(): void;
  fail(error: unknown): void;
}

/** Decides when clients are written to: in turn, a piece each, and never for long at a stretch. */
export class Dispatcher<Client> {
  readonly #clock: Clock;
  readonly #rounds: Rounds<Client>;
  readonly #queue = new Set<Client>();
  #lastRoundMs = Number.NEGATIVE_INFINITY;
  #cancelGathering: (() => void) | undefined;
  #nextSlice: NodeJS.Immediate | undefined;

  constructor(clock: Clock, rounds: Rounds<Client>) {
    this.#clock = clock;
    this.#rounds = rounds;
  }

  /** There are new records. After a silence they go out at once. */
  gather(clients: number): void {
    if (this.#cancelGathering) return;
    const gatherMs = Math.min(LONGEST_GATHER_MS, Math.max(GATHER_MS, clients * GATHER_MS_PER_CLIENT));
    const waitMs = Math.floor(this.#lastRoundMs + gatherMs - this.#clock.monotonic());
    if (waitMs > 0) this.#cancelGathering = this.#clock.after(waitMs, () => this.beginRound());
    else this.beginRound();
  }

  beginRound(): void {
    this.stopGathering();
    this.#lastRoundMs = this.#clock.monotonic();
    const busy = this.#queue.size > 0;
    for (const client of this.#rounds.begin()) this.#queue.add(client);
    if (!busy) this.#work();
  }

  stopGathering(): void {
    this.#cancelGathering?.();
    this.#cancelGathering = undefined;
  }

  enqueue(client: Client): void {
    this.#queue.add(client);
    this.#schedule();
  }

  drop(client: Client): void {
    this.#queue.delete(client);
    this.#schedule();
  }

  stop(): void {
    this.stopGathering();
    clearImmediate(this.#nextSlice);
  }

  #schedule(): void {
    this.#nextSlice ??= setImmediate(() => {
      this.#nextSlice = undefined;
      this.#work();
    });
  }

  #work(): void {
    const deadlineMs = this.#clock.monotonic() + SLICE_MS;
    try {
      // A set's iterator also visits what is added meanwhile, at the back.
      for (const client of this.#queue) {
        this.#queue.delete(client);
        if (this.#rounds.serve(client)) this.#queue.add(client);
        if (this.#clock.monotonic() > deadlineMs) break;
      }
      if (this.#queue.size > 0) this.#schedule();
      this.#rounds.rest();
    } catch (error) {
      this.#rounds.fail(error);
    }
  }
}
