import { close, constants, fstatSync, open as openDescriptor, type WriteStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { Socket } from "node:net";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { type Clock, sleep } from "../../system/clock.js";
import { codeOf, messageOf } from "../../system/errors.js";
import type { Outlet, OutletListener } from "./outlet.js";
import type { Payload } from "./payload.js";
import { SocketOutlet } from "./socket-outlet.js";

const READER_POLL_MS = 100;
/** Every write to a file takes a turn of the event loop, in which a fast source gives about this much. */
const FILE_QUEUE_BYTES = 2 * 1024 * 1024;

/** What names a FIFO or file under any of its paths. Undefined if there is none. */
export async function identityOf(path: string): Promise<string | undefined> {
  const stats = await stat(path, { bigint: true }).catch(() => undefined);
  return stats && `${stats.dev}:${stats.ino}`;
}

/** Opens a FIFO, or makes a new file. Whatever else is at the path is left alone. */
export async function openAttachment(path: string, clock: Clock): Promise<Outlet> {
  try {
    return new FileOutlet(path, (await open(path, "wx")).createWriteStream({ flush: true }));
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw new Error(`cannot attach ${path}: ${messageOf(error)}`);
  }
  if (!(await stat(path).catch(() => undefined))?.isFIFO()) {
    throw new Error(`${path} exists and is not a FIFO: give the path of a FIFO, or of a file that is yet to be made`);
  }
  return new FifoOutlet(path, await openPipe(path, clock), clock);
}

/** Undefined while the FIFO has no reader. */
async function openPipe(path: string, clock: Clock): Promise<Outlet | undefined> {
  let fd: number;
  try {
    fd = await promisify(openDescriptor)(path, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch (error) {
    if (codeOf(error) === "ENXIO") return undefined;
    throw new Error(`cannot attach ${path}: ${messageOf(error)}`);
  }
  if (fstatSync(fd).isFIFO()) return new SocketOutlet(new Socket({ fd, readable: false, writable: true }), path, clock);
  await promisify(close)(fd);
  throw new Error(`${path} is no longer a FIFO`);
}

/** Until it has a reader, it is a client that takes nothing. */
class FifoOutlet implements Outlet {
  readonly address: string;
  readonly #clock: Clock;
  readonly #closed = new AbortController();
  #pipe: Outlet | undefined;

  constructor(path: string, pipe: Outlet | undefined, clock: Clock) {
    this.address = path;
    this.#pipe = pipe;
    this.#clock = clock;
  }

  get full(): boolean {
    return this.#pipe?.full ?? true;
  }

  get sentBytes(): number {
    return this.#pipe?.sentBytes ?? 0;
  }

  listen(listener: OutletListener): void {
    if (this.#pipe) this.#pipe.listen(listener);
    else this.#awaitReader(listener).catch(listener.lost);
  }

  write(payload: Payload): void {
    this.#pipe?.write(payload);
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#pipe?.close(false);
  }

  /** A blocking open would hold a pool thread for as long as nobody reads, so it polls. */
  async #awaitReader(listener: OutletListener): Promise<void> {
    const { signal } = this.#closed;
    while (!this.#pipe && !signal.aborted) {
      await sleep(this.#clock, READER_POLL_MS, signal);
      if (!signal.aborted) this.#pipe = await openPipe(this.address, this.#clock);
    }
    if (signal.aborted) return this.#pipe?.close(false);
    this.#pipe?.listen(listener);
    listener.drained();
  }
}

class FileOutlet implements Outlet {
  full = false;
  readonly address: string;
  readonly #file: WriteStream;
  #listener: OutletListener | undefined;

  constructor(path: string, file: WriteStream) {
    this.address = path;
    this.#file = file.on("error", (error) => this.#listener?.lost(error));
  }

  get sentBytes(): number {
    return this.#file.bytesWritten;
  }

  listen(listener: OutletListener): void {
    this.#listener = listener;
  }

  write(payload: Payload): void {
    payload.held = true;
    this.#file.write(payload.data, this.#written);
    this.full = this.#file.writableLength >= FILE_QUEUE_BYTES;
  }

  readonly #written = (error?: Error | null) => {
    if (error || !this.full || this.#file.writableLength >= FILE_QUEUE_BYTES) return;
    this.full = false;
    this.#listener?.drained();
  };

  /** What is queued is still written, so the file ends on a whole record. */
  close(): Promise<void> {
    return finished(this.#file.end());
  }
}
