import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { Flag } from "../../formats/records.js";
import type { UdpSinkSettings } from "../../recipe/settings.js";
import type { Batch, Position } from "../../stream/stream.js";
import { sleep } from "../../system/clock.js";
import { codeOf, messageOf } from "../../system/errors.js";
import { isMulticast } from "../../system/ip.js";
import { addressText } from "../../system/listen.js";
import { hasFastPath } from "../../system/platform.js";
import type { OpenSink, Sink, SinkContext, SinkDetails } from "../sink.js";
import { dueTimes } from "./due-times.js";
import { type Datagrams, Packer } from "./packer.js";
import type { Sender } from "./sender.js";

const BATCH_BYTES = 128 * 1024;
/** After this many batches, others get a turn on the event loop. */
const BATCHES_PER_TURN = 8;
/** How long a byte stream's last bytes wait for more to fill their datagram. */
const GATHER_MS = 50;
/** A sender that keeps time has slack, and each wake-up of the event loop can disturb its thread. */
const PATIENCE_MS = { direct: 1, timed: 40 };
const RETRY_MS = 1000;
/** What a send fails with while a link is down, a route is missing or a firewall objects. */
const OUTAGES = ["ENETUNREACH", "EHOSTUNREACH", "ENETDOWN", "EHOSTDOWN", "ENODEV", "EADDRNOTAVAIL", "ENOBUFS", "EPERM"];

export const openUdpSink: OpenSink<UdpSinkSettings> = async (settings, context) => {
  const { openSender } = await (hasFastPath() ? import("./batch-sender.js") : import("./portable-sender.js"));
  try {
    const address = isIP(settings.address) ? settings.address : await addressOfHost(settings.address);
    if (settings.interface !== undefined && !isMulticast(address)) {
      throw new Error('"interface" is for a multicast group: remove it, and the routing table chooses');
    }
    return new UdpSink(settings, context, await openSender({ ...settings, address }, context));
  } catch (error) {
    const problem = codeOf(error) === "ENOTFOUND" ? "there is no host of that name" : messageOf(error);
    throw new Error(`cannot send to ${destinationOf(settings)}: ${problem}`, { cause: error });
  }
};

/** IPv4 if the host has it, since a receiver on `0.0.0.0` hears nothing else. */
async function addressOfHost(host: string): Promise<string> {
  const found = await lookup(host, { all: true });
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? host;
}

function destinationOf({ address, port }: UdpSinkSettings): string {
  return addressText({ scheme: "udp", host: address, port });
}

/** Unless its sender keeps time, it sends from within the call that wakes it, so a pacer's timing reaches the wire. */
class UdpSink implements Sink<UdpSinkSettings> {
  readonly done: Promise<void>;
  private readonly packer: Packer;
  private readonly outbox: Datagrams[] = [];
  /** Datagrams of the outbox's first entry that are dealt with. */
  private sent = 0;
  private waiting = false;
  private ended = false;
  private end: (failure?: unknown) => void = () => {};
  private cancelGathering: (() => void) | undefined;
  private trouble: string | undefined;

  constructor(
    private readonly settings: UdpSinkSettings,
    private readonly context: SinkContext,
    private readonly sender: Sender,
  ) {
    this.packer = new Packer(settings.packet_size, (position) => this.continues(position));
    this.done = new Promise<void>((resolve, reject) => {
      this.end = (failure) => {
        this.ended = true;
        this.cancelGathering?.();
        if (failure) reject(failure);
        else resolve();
      };
    }).finally(async () => {
      await sender.close();
      context.cursor.commitPassed();
    });
    context.cursor.patienceMs = sender.timetable ? PATIENCE_MS.timed : PATIENCE_MS.direct;
    context.cursor.listen(this.wake);
    context.signal.addEventListener("abort", this.wake, { once: true });
    this.wake();
  }

  details(): SinkDetails {
    return this.trouble ? { trouble: this.trouble } : {};
  }

  private readonly wake = (): void => {
    if (this.ended) return;
    try {
      while (this.sender.timetable?.hasRoom() && !this.context.signal.aborted && this.take());
      if (!this.waiting && this.pump()) this.end();
    } catch (error) {
      this.end(error);
    }
  };

  /** Sends all that can be sent now. True if the sink's work is over. */
  private pump(): boolean {
    const { cursor, signal } = this.context;
    for (let batches = 0; !signal.aborted; batches++) {
      if (!this.emptyOutbox()) return false;
      if (batches === BATCHES_PER_TURN) {
        this.resumeAfter(new Promise((resolve) => setImmediate(resolve)));
        return false;
      }
      if (this.take()) continue;
      // Only gaps can lie between.
      if (!this.packer.holding && cursor.position !== cursor.committed) cursor.commit(cursor.position);
      return cursor.ended;
    }
    return true;
  }

  /** Reads on into the outbox. False if there is nothing to read. */
  private take(): boolean {
    const { cursor } = this.context;
    const item = cursor.next(BATCH_BYTES);
    if (item?.kind === "records") this.post((out) => this.packer.pack(item, out), item);
    else if (this.packer.holding && (item || cursor.ended)) this.post((out) => this.packer.flush(out, item?.end));
    else if (!item) {
      this.gather();
      return false;
    }
    return true;
  }

  private post(pack: (out: Datagrams[]) => void, batch?: Batch): void {
    const { outbox, sender, context } = this;
    const first = outbox.length;
    pack(outbox);
    if (outbox.length === first) return;
    this.cancelGathering?.();
    this.cancelGathering = undefined;
    for (const datagrams of outbox.slice(first)) {
      sender.timetable?.add(datagrams, dueTimes(datagrams, batch, context.stream, context.clock.monotonic()));
    }
  }

  /** False if it has to wait first. */
  private emptyOutbox(): boolean {
    for (let datagrams = this.outbox[0]; datagrams; datagrams = this.outbox[0]) {
      let wait: Promise<void> | undefined;
      try {
        const count = this.sender.send(datagrams.data, datagrams.bounds, this.sent);
        if (typeof count === "number") this.onSent(datagrams, count);
        else wait = this.whenSent(datagrams, count);
      } catch (error) {
        wait = this.onFailure(datagrams, error);
      }
      if (wait) {
        this.resumeAfter(wait);
        return false;
      }
    }
    return true;
  }

  private async whenSent(datagrams: Datagrams, sending: Promise<number>): Promise<void> {
    await sending.then(
      (count) => this.onSent(datagrams, count),
      (error) => this.onFailure(datagrams, error),
    );
  }

  private onSent(datagrams: Datagrams, count: number): void {
    if (count === 0) return;
    if (this.trouble) {
      this.trouble = undefined;
      const destination = destinationOf(this.settings);
      this.context.report("info", "send.resumed", { destination, message: `sending to ${destination} again` });
    }
    this.advance(datagrams, count);
  }

  private advance(datagrams: Datagrams, count: number): void {
    this.sent += count;
    this.context.cursor.commit(datagrams.positionAt(this.sent));
    if (this.sent < datagrams.bounds.length - 1) return;
    this.outbox.shift();
    this.sent = 0;
  }

  /** Deals with the datagram that could not be sent. Returns what to wait for, if anything. */
  private onFailure(datagrams: Datagrams, error: unknown): Promise<void> | undefined {
    const { cursor, clock, report, signal, hurry } = this.context;
    const code = codeOf(error) ?? "";
    if (code === "EMSGSIZE") {
      const size = (ends: number[]) => (ends[this.sent + 1] ?? 0) - (ends[this.sent] ?? 0);
      const counts = { records: size(datagrams.records), bytes: size(datagrams.bounds) };
      cursor.discard({ reason: "oversize", ...counts, start: null, end: null });
      this.advance(datagrams, 1);
      return undefined;
    }
    const destination = destinationOf(this.settings);
    const problem = `cannot send to ${destination}: ${messageOf(error)}`;
    if (!OUTAGES.includes(code) || hurry.aborted) throw new Error(problem, { cause: error });
    if (!this.trouble) report("warn", "send.waiting", { destination, message: `${problem}; trying again each second` });
    this.trouble = problem;
    return sleep(clock, RETRY_MS, signal);
  }

  private resumeAfter(wait: Promise<void>): void {
    // A timed sender's stream is paced, and so keeps all that is not committed.
    const unpins = this.sender.timetable ? [] : this.outbox.map((datagrams) => datagrams.pin());
    this.waiting = true;
    wait
      .finally(() => {
        for (const unpin of unpins) unpin();
      })
      .then(() => {
        this.waiting = false;
        this.wake();
      }, this.end);
  }

  private gather(): void {
    if (!this.packer.holding) return;
    this.cancelGathering ??= this.context.clock.after(GATHER_MS, () => {
      this.cancelGathering = undefined;
      this.post((out) => this.packer.flush(out));
      this.wake();
    });
  }

  private continues(position: Position): boolean {
    if (this.context.cursor.waitingBytes === 0) return false;
    const next = this.context.stream.read(position, 1);
    return next?.kind === "records" && (next.flagsAt(0) & Flag.sameDatagram) !== 0;
  }
}
