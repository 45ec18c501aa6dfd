import type { Socket } from "node:net";
import { type Clock, finishesWithin } from "../../system/clock.js";
import { codeOf } from "../../system/errors.js";
import type { Outlet, OutletListener } from "./outlet.js";
import type { Payload } from "./payload.js";

const LINGER_MS = 1000;
const LAST_CHUNK = "0\r\n\r\n";

/** A connection or a pipe. It is full as soon as the kernel takes less than a whole payload. */
export class SocketOutlet implements Outlet {
  full = false;
  sentBytes = 0;
  readonly address: string;
  readonly #socket: Socket;
  readonly #clock: Clock;
  readonly #chunked: boolean;
  readonly #requestBytes: number;
  #unsentBytes = 0;
  #listener: OutletListener | undefined;

  constructor(socket: Socket, address: string, clock: Clock, chunked = false) {
    this.address = address;
    this.#socket = socket;
    this.#clock = clock;
    this.#chunked = chunked;
    this.#requestBytes = socket.bytesRead;
    socket.on("error", (error) => {
      const hungUp = ["EPIPE", "ECONNRESET", "ECONNABORTED"].includes(codeOf(error) ?? "");
      this.#listener?.lost(hungUp ? undefined : error);
    });
    socket.on("close", () => this.#listener?.lost());
    if (socket.readable) socket.resume();
  }

  listen(listener: OutletListener): void {
    this.#listener = listener;
  }

  write(payload: Payload): void {
    this.#socket.write(this.#chunked ? payload.chunk : payload.data, this.#written);
    this.full = this.#socket.writableLength > 0 || this.#socket.errored !== null;
    payload.held ||= this.full;
    if (this.full) this.#unsentBytes = payload.data.length;
    else this.sentBytes += payload.data.length;
  }

  readonly #written = (error?: Error | null) => {
    if (error || !this.full || !this.#socket.writable || this.#socket.writableLength > 0) return;
    this.full = false;
    this.sentBytes += this.#unsentBytes;
    this.#listener?.drained();
  };

  async close(orderly: boolean): Promise<void> {
    const socket = this.#socket;
    if (!orderly || this.full) socket.destroy();
    else await hangUp(socket, this.#chunked ? LAST_CHUNK : "", socket.bytesRead > this.#requestBytes, this.#clock);
  }
}

/**
 * Sends some last words and closes. Input that meets a closed socket resets the connection, which throws away
 * what the kernel has yet to deliver, so a peer that `talks` is given a moment to close first.
 */
export async function hangUp(socket: Socket, lastWords: string, talks: boolean, clock: Clock): Promise<void> {
  if (socket.destroyed) return;
  const closed = new Promise((resolve) => socket.once("close", resolve));
  if (lastWords) socket.write(lastWords);
  if (talks) socket.end();
  else socket.destroySoon();
  await finishesWithin(clock, LINGER_MS, closed);
  socket.destroy();
}
