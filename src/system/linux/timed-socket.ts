import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { packageFile } from "../package-file.js";
import { addressOf, systemError } from "./libc.js";
import { MessageTable, type SendingSocket } from "./sending-socket.js";
import { Control, clockOriginMs, TIMETABLE_SLOTS, type Timetable } from "./timetable.js";

const THREAD_ENTRY = "dist/src/system/linux/timing-thread.js";

/** Sends on a socket from a thread of its own, whose timing no reading, compiling or garbage collection disturbs. */
export class TimedSocket {
  /** Resolves once the thread runs. */
  readonly ready: Promise<unknown>;
  /** Datagrams added so far. */
  queued = 0;
  private readonly messages: MessageTable;
  private readonly table: Timetable;
  private readonly originMs = clockOriginMs();
  private readonly exited: Promise<unknown>;
  private crash: unknown;

  /** `progress` gets each datagram's number for it as soon as that has left. Close this before the socket. */
  constructor(
    socket: SendingSocket,
    private readonly progress: Float64Array,
    stallMs: number,
  ) {
    const column = () => new Float64Array(new SharedArrayBuffer(8 * TIMETABLE_SLOTS));
    this.messages = new MessageTable(socket.destination, TIMETABLE_SLOTS);
    this.table = {
      control: new Int32Array(new SharedArrayBuffer(4 * Object.keys(Control).length)),
      dueMs: column(),
      progress: column(),
      progressAddress: addressOf(this.progress),
      fd: socket.fd,
      messagesAddress: this.messages.address,
      stallMs,
    };
    // With streams of its own it does not open the process's standard output, which may be a sink's.
    const thread = new Worker(packageFile(THREAD_ENTRY), {
      workerData: this.table,
      stdout: true,
      stderr: true,
      execArgv: [],
    });
    thread.on("error", (error) => {
      this.crash = error;
    });
    this.ready = once(thread, "message");
    this.exited = new Promise((resolve) => thread.once("exit", resolve));
  }

  /** Datagrams that have left. */
  get sent(): number {
    return this.queued - ((this.queued - Atomics.load(this.table.control, Control.sent)) | 0);
  }

  get room(): number {
    return TIMETABLE_SLOTS - (this.queued - this.sent);
  }

  /** Why the next datagram cannot be sent. The thread then waits for `resumeAt`. */
  get failure(): unknown {
    const errno = Atomics.load(this.table.control, Control.errno);
    return this.crash ?? (errno === 0 ? undefined : systemError("send", errno));
  }

  /** The bytes must stay where they are until the datagram has left. `dueMs` is a time of `performance.now`. */
  add(address: number, bytes: number, dueMs: number, progress: number): void {
    const slot = this.queued++ % TIMETABLE_SLOTS;
    this.messages.set(slot, address, bytes);
    this.table.dueMs[slot] = this.originMs + dueMs;
    this.table.progress[slot] = progress;
  }

  /** Shows the thread what was added. */
  publish(): void {
    this.tell(Control.queued, this.queued);
  }

  /** After a failure: goes on with that datagram, counted as `sent` counts. */
  resumeAt(datagram: number): void {
    Atomics.store(this.table.control, Control.sent, datagram);
    this.tell(Control.errno, 0);
  }

  /** Nothing more is sent once it has resolved. */
  async close(): Promise<void> {
    this.tell(Control.stop, 1);
    await this.exited;
  }

  private tell(field: number, value: number): void {
    const { control } = this.table;
    Atomics.store(control, field, value);
    Atomics.add(control, Control.news, 1);
    Atomics.notify(control, Control.news);
  }
}
