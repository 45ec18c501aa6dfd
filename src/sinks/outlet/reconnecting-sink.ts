import type { Writable } from "node:stream";
import type { LengthPrefix } from "../../formats/length-prefix.js";
import { sleep } from "../../system/clock.js";
import { messageOf } from "../../system/errors.js";
import { withAnySignal } from "../../system/signals.js";
import type { SinkContext, SinkDetails } from "../sink.js";
import { Delivery } from "./delivery.js";

/** One connection, or one run of a command. */
export interface Link {
  readonly outlet: Writable;
  /** Aborts when the reader is gone. */
  readonly broken: AbortSignal;
  /** Tells the reader that no more will come and gives it time to finish. Resolves to what went wrong, if anything. */
  finish(): Promise<string | undefined>;
  /** Ends it without waiting for the reader. Resolves to why it broke. */
  drop(): Promise<string>;
}

export interface Destination {
  /** For messages. */
  name: string;
  prefix?: LengthPrefix | undefined;
  /** Resolves to undefined if the sink is to stop first. */
  open(): Promise<Link | undefined>;
}

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 5000;
/** A link that lasted this long starts the backoff anew. */
const STEADY_MS = 10_000;

/** A sink whose reader may come and go. Meanwhile records wait in the ring. */
export class ReconnectingSink {
  readonly done: Promise<void>;
  private readonly delivery: Delivery;
  private trouble: string | undefined;
  private backoffMs = FIRST_BACKOFF_MS;

  constructor(
    private readonly context: SinkContext,
    private readonly destination: Destination,
    first?: Link,
  ) {
    this.delivery = new Delivery(context, destination.prefix);
    // A killed process took its link with it.
    this.delivery.broke();
    this.done = this.run(first);
  }

  details(): SinkDetails {
    const trouble = this.trouble ?? this.delivery.stall(this.destination.name);
    return trouble ? { trouble } : {};
  }

  private async run(first: Link | undefined): Promise<void> {
    const { cursor, clock, signal, hurry } = this.context;
    for (let link = first; ; link = undefined) {
      const isLastTry = hurry.aborted;
      link ??= await this.open();
      if (link && (await this.use(link))) return;
      if (signal.aborted || cursor.ended || isLastTry) return;
      await withAnySignal([signal, hurry], (impatient) => sleep(clock, this.backoffMs, impatient));
      if (signal.aborted) return;
      this.backoffMs = Math.min(MAX_BACKOFF_MS, this.backoffMs * 2);
    }
  }

  private async open(): Promise<Link | undefined> {
    const destination = this.destination.name;
    try {
      const link = await this.destination.open();
      if (link && this.trouble) {
        this.trouble = undefined;
        this.context.report("info", "send.resumed", { destination, message: `sending to ${destination} again` });
      }
      return link;
    } catch (error) {
      this.complain(messageOf(error));
      return undefined;
    }
  }

  /** True if the sink's work is over. */
  private async use(link: Link): Promise<boolean> {
    const { delivery } = this;
    const { cursor, clock, signal } = this.context;
    const startMs = clock.monotonic();
    const failure = await delivery.run(link.outlet, link.broken).then(() => undefined, messageOf);
    if (failure === undefined && !delivery.midWrite && (cursor.ended || !link.broken.aborted)) {
      const problem = await link.finish();
      if (problem === undefined) delivery.closed();
      else delivery.broke();
      if (problem !== undefined && !signal.aborted) throw new Error(problem);
      return true;
    }
    const why = await link.drop();
    // The runner counts what an abandoned sink has not committed.
    if (signal.reason !== "abandon") delivery.broke();
    if (signal.aborted) return true;
    if (cursor.ended) throw new Error(why);
    if (clock.monotonic() - startMs >= STEADY_MS) this.backoffMs = FIRST_BACKOFF_MS;
    this.complain(why);
    return false;
  }

  private complain(problem: string): void {
    const fields = { destination: this.destination.name, message: `${problem}; trying again` };
    if (problem !== this.trouble) this.context.report("warn", "send.waiting", fields);
    this.trouble = problem;
  }
}
