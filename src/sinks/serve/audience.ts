import { humanDuration } from "../../formats/human.js";
import type { ServeSinkSettings } from "../../recipe/settings.js";
import { earlier } from "../../stream/stream.js";
import { messageOf } from "../../system/errors.js";
import type { SinkContext } from "../sink.js";
import { Client } from "./client.js";
import { type Removal, reportAdded, reportRemoved, reportSkipped } from "./client-events.js";
import { Dispatcher } from "./dispatcher.js";
import type { Feed } from "./feed.js";
import { judge, type Limits, limitsOf } from "./limits.js";
import type { Outlet } from "./outlet.js";
import { Pieces } from "./pieces.js";
import { oldestOffered, type Start, startPlace } from "./positions.js";

/** With this much waiting, gathering more would save nothing. */
const PLENTY_BYTES = 256 * 1024;
/** Without `client_timeout`, how long a client that is being flushed may take nothing. */
const FLUSH_TIMEOUT_MS = 10_000;
const SKIP_REPORT_INTERVAL_MS = 60_000;

interface Member {
  readonly client: Client;
  /** Resolves once it is removed and its outlet is closed. */
  readonly gone: Promise<void>;
  readonly noteGone: () => void;
  cancelTimeout: (() => void) | undefined;
  skipReportedMs: number;
}

/** The clients of one sink: serves them, holds them to the limits, and keeps in the ring what they need. */
export class Audience {
  #settings: ServeSinkSettings;
  readonly #feed: Feed;
  readonly #context: SinkContext;
  readonly #pieces: Pieces;
  readonly #dispatcher: Dispatcher<Member>;
  readonly #members = new Map<Client, Member>();
  readonly #closing = new Set<Promise<void>>();
  #lastId = 0;
  #formerClientsBytes = 0;
  #dueBytes = 0;
  /** Worked out once for each slice of work, in which the ring stands still. */
  #limits: Limits | undefined;

  constructor(settings: ServeSinkSettings, feed: Feed, context: SinkContext, fail: (error: unknown) => void) {
    this.#settings = settings;
    this.#feed = feed;
    this.#context = context;
    this.#pieces = new Pieces(context.stream);
    this.#dispatcher = new Dispatcher(context.clock, {
      begin: () => this.#beginRound(),
      serve: (member) => this.#serve(member),
      rest: () => {
        this.#pieces.forget();
        this.#limits = undefined;
        this.#keep();
      },
      fail,
    });
  }

  get size(): number {
    return this.#members.size;
  }

  get clients(): Client[] {
    return [...this.#members.keys()];
  }

  get servedBytes(): number {
    return this.clients.reduce((sum, { outlet }) => sum + outlet.sentBytes, this.#formerClientsBytes);
  }

  add(outlet: Outlet, start: Start): Client {
    const { clock, report } = this.#context;
    const place = startPlace(this.#feed, start);
    const client = new Client(String(++this.#lastId), outlet, place, this.#settings.length_prefix, this.#feed, clock);
    let noteGone = () => {};
    const gone = new Promise<void>((resolve) => {
      noteGone = resolve;
    });
    const member = { client, gone, noteGone, cancelTimeout: undefined, skipReportedMs: Number.NEGATIVE_INFINITY };
    this.#members.set(client, member);
    outlet.listen({
      drained: () => this.#drained(member),
      lost: (error) => this.remove(client, error ? { reason: "error", why: error.message } : HUNG_UP),
    });
    reportAdded(report, client, start);
    if (!client.served) this.#keep();
    this.#dispatcher.enqueue(member);
    return client;
  }

  /** The feed has moved. */
  advance(): void {
    const plentyBytes = Math.min(PLENTY_BYTES, this.#context.stream.capacityBytes / 8);
    if (this.size === 0) this.#keep();
    else if (this.#feed.head.bytes - this.#dueBytes >= plentyBytes) this.#dispatcher.beginRound();
    else this.#dispatcher.gather(this.size);
  }

  update(settings: ServeSinkSettings): void {
    this.#settings = settings;
    for (const member of this.#members.values()) stopTimeout(member);
    this.#dispatcher.beginRound();
  }

  /** Sends the client all that there is now, then removes it. Resolves when it is gone. */
  async flush(client: Client, why: string): Promise<void> {
    const member = this.#members.get(client);
    if (member && client.leaving === undefined) {
      client.leaving = why;
      client.due = this.#feed.head;
      this.#dispatcher.enqueue(member);
    }
    await member?.gone;
  }

  /** Resolves when it is gone, and never rejects. */
  async remove(client: Client, removal: Removal): Promise<void> {
    const member = this.#members.get(client);
    if (!member) return;
    this.#members.delete(client);
    this.#closing.add(member.gone);
    this.#dispatcher.drop(member);
    if (this.size === 0) this.#dispatcher.stopGathering();
    stopTimeout(member);

    const status = client.status();
    this.#formerClientsBytes += status.bytes_sent;
    const failure = await client.outlet.close(removal.reason === "removed" && !removal.abrupt).then(
      () => undefined,
      (error): Removal => ({ reason: "error", why: messageOf(error) }),
    );
    const { sentBytes } = client.outlet;
    this.#formerClientsBytes += sentBytes - status.bytes_sent;
    reportRemoved(this.#context, { ...status, bytes_sent: sentBytes }, failure ?? removal);
    this.#closing.delete(member.gone);
    member.noteGone();
  }

  /** Removes whoever is left and lets go of the ring. Resolves when every outlet is closed. */
  async dismiss(why: string): Promise<void> {
    for (const client of this.clients) this.remove(client, { reason: "removed", why, abrupt: true });
    this.#dispatcher.stop();
    this.#context.cursor.keep(undefined);
    await Promise.all(this.#closing);
  }

  #beginRound(): Iterable<Member> {
    const { head } = this.#feed;
    this.#dueBytes = head.bytes;
    for (const client of this.#members.keys()) {
      if (client.leaving === undefined) client.due = head;
    }
    return this.#members.values();
  }

  #serve(member: Member): boolean {
    const { client } = member;
    let overrun = false;
    try {
      client.settle();
      if (!client.served && !client.outlet.full) overrun = !client.sendNext(this.#pieces);
    } catch (error) {
      this.remove(client, { reason: "error", why: messageOf(error) });
      return false;
    }
    // Only a client that holds things up is judged: what we gather is not its doing.
    if ((overrun || client.outlet.full) && !this.#passesLimits(member, overrun)) return false;
    if (client.outlet.full) {
      this.#startTimeout(member);
      return false;
    }
    if (client.served && client.leaving !== undefined) this.remove(client, { reason: "removed", why: client.leaving });
    return !client.served;
  }

  #passesLimits(member: Member, overrun: boolean): boolean {
    const { client } = member;
    const { slow } = this.#settings;
    const { clock, report, stream } = this.#context;
    if (client.served) return true;
    this.#limits ??= limitsOf(this.#feed, slow, stream.capacityBytes);
    const verdict = judge(this.#feed, this.#limits, client, overrun || client.position.records < stream.tail.records);
    if (verdict.tooSlow) {
      this.remove(client, { reason: "slow", why: verdict.tooSlow });
      return false;
    }
    if (verdict.skipTo) {
      client.moveTo(verdict.skipTo);
      if (clock.monotonic() - member.skipReportedMs >= SKIP_REPORT_INTERVAL_MS) {
        member.skipReportedMs = clock.monotonic();
        reportSkipped(report, client, slow.recover);
      }
    }
    return true;
  }

  #drained(member: Member): void {
    if (!this.#members.has(member.client)) return;
    stopTimeout(member);
    member.client.noteActivity();
    this.#dispatcher.enqueue(member);
  }

  #startTimeout(member: Member): void {
    const { client } = member;
    const limitMs = this.#settings.client_timeout ?? (client.leaving === undefined ? undefined : FLUSH_TIMEOUT_MS);
    if (limitMs === undefined) return;
    member.cancelTimeout ??= this.#context.clock.after(limitMs, () => {
      this.remove(client, { reason: "timeout", why: `it took nothing for ${humanDuration(limitMs)}` });
    });
  }

  #keep(): void {
    let oldest = oldestOffered(this.#feed, this.#settings);
    for (const { position } of this.#members.keys()) oldest = earlier(oldest, position);
    this.#context.cursor.keep(oldest);
  }
}

const HUNG_UP: Removal = { reason: "closed", why: "it closed the connection" };

function stopTimeout(member: Member): void {
  member.cancelTimeout?.();
  member.cancelTimeout = undefined;
}
