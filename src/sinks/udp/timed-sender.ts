import { STALL_MS } from "../../stream/schedule.js";
import type { Clock } from "../../system/clock.js";
import { addressOf } from "../../system/linux/libc.js";
import type { SendingSocket } from "../../system/linux/sending-socket.js";
import { TimedSocket } from "../../system/linux/timed-socket.js";
import type { Datagrams } from "./packer.js";
import type { Sender } from "./sender.js";

/**
 * Each datagram leaves this long after it fell due, so the pacer and the event loop may together be late by as much. A
 * sink that starts on a backlog lags more, to keep its spacing.
 */
const LAG_MS = { least: 140, most: 500 };
/** How often the thread is asked what it has sent, and how often while more waits for room in its queue. */
const POLL_MS = { usual: 50, crowded: 2 };
/** A thread takes about 15 MiB. Further sinks of a process send from its event loop. */
const MOST_THREADS = 8;

let threads = 0;

/** Resolves to no datagrams sent, after that time or as soon as the sink is stopped. */
type Pause = (ms: number) => Promise<number>;

interface Planned {
  datagrams: Datagrams;
  dueMs: number[];
  /** The number of its first datagram, as the socket counts. */
  first: number;
}

/** Undefined if the process has threads enough. The sender takes over the socket. */
export async function openTimedSender(
  socket: SendingSocket,
  progress: Float64Array,
  clock: Clock,
  pause: Pause,
): Promise<Sender | undefined> {
  if (threads >= MOST_THREADS) return undefined;
  const timed = new TimedSocket(socket, progress, STALL_MS);
  threads++;
  const close = () => timed.close().finally(() => threads--);
  await timed.ready.catch((error) => close().then(() => Promise.reject(error)));
  return new TimedSender(timed, clock, pause, () => close().finally(() => socket.close()));
}

/** Queues datagrams ahead of their time. `send` then only tells how many of them have left. */
class TimedSender implements Sender {
  private readonly planned: Planned[] = [];
  private plannedCount = 0;
  private lagMs: number | undefined;
  private hasFailed = false;

  constructor(
    private readonly socket: TimedSocket,
    private readonly clock: Clock,
    private readonly pause: Pause,
    readonly close: () => Promise<void>,
  ) {}

  readonly timetable = {
    hasRoom: () => !this.hasFailed && this.plannedCount === this.socket.queued,
    add: (datagrams: Datagrams, dueMs: number[]) => {
      this.lagMs ??= Math.min(LAG_MS.most, LAG_MS.least + Math.max(0, this.clock.monotonic() - (dueMs[0] ?? 0)));
      this.planned.push({ datagrams, dueMs, first: this.plannedCount });
      this.plannedCount += dueMs.length;
      this.fill();
    },
  };

  send(_data: Buffer, bounds: number[], first: number): number | Promise<number> {
    const { planned, socket } = this;
    while (planned[0] && planned[0].datagrams.bounds !== bounds) planned.shift();
    const next = (planned[0]?.first ?? 0) + first;
    if (this.hasFailed) socket.resumeAt(next);
    this.hasFailed = false;
    // Read first: the count stands still once there is a failure.
    const { failure } = socket;
    const count = Math.min(socket.sent - next, bounds.length - 1 - first);
    this.fill();
    if (count > 0) return count;
    if (!failure) return this.pause(POLL_MS[socket.room > 0 ? "usual" : "crowded"]);
    this.hasFailed = true;
    throw failure;
  }

  private fill(): void {
    const { planned, socket, lagMs = 0 } = this;
    if (socket.queued === this.plannedCount) return;
    const end = socket.queued + socket.room;
    for (const { datagrams, dueMs, first } of planned.slice(
      planned.findLastIndex((one) => one.first <= socket.queued),
    )) {
      if (socket.queued === end) break;
      const { data, bounds, records } = datagrams;
      const address = Number(addressOf(data));
      const recordsBefore = datagrams.positionAt(0).records - (records[0] ?? 0);
      for (let index = socket.queued - first; index < dueMs.length && socket.queued < end; index++) {
        const [from = 0, to = 0] = [bounds[index], bounds[index + 1]];
        socket.add(address + from, to - from, (dueMs[index] ?? 0) + lagMs, recordsBefore + (records[index + 1] ?? 0));
      }
    }
    socket.publish();
  }
}
