import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { type Clock, sleep } from "../../system/clock.js";

const FIRST_LOOK_MS = 25;
const LATER_LOOKS_MS = 2000;
const NOTHING = Buffer.alloc(0);

/**
 * A peer that has closed and one that has only stopped sending look alike, until a write fails. While there is
 * nothing to write, this finds those that have closed, so that they do not count against `max_clients`.
 */
export class Departures {
  readonly #clock: Clock;
  /** Sockets whose input has ended, with the bytes written to each at the last look. */
  readonly #suspects = new Map<Socket, number>();
  #waiting = new AbortController();
  #looking = false;
  #fresh = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  watch(socket: Socket): void {
    socket.once("close", () => {
      this.#suspects.delete(socket);
      if (this.#suspects.size === 0) this.#waiting.abort();
    });
    socket.once("end", () => {
      if (!socket.writable) return;
      this.#suspects.set(socket, socket.bytesWritten);
      this.#fresh = true;
      this.#waiting.abort();
      if (!this.#looking) this.#keepLooking();
    });
  }

  stop(): void {
    this.#suspects.clear();
    this.#waiting.abort();
  }

  async #keepLooking(): Promise<void> {
    this.#looking = true;
    while (this.#suspects.size > 0) {
      await sleep(this.#clock, FIRST_LOOK_MS);
      this.#fresh = false;
      await this.#look();
      this.#waiting = new AbortController();
      if (!this.#fresh && this.#suspects.size > 0) await sleep(this.#clock, LATER_LOOKS_MS, this.#waiting.signal);
    }
    this.#looking = false;
  }

  async #look(): Promise<void> {
    const silentLocals: Socket[] = [];
    for (const [socket, bytesWritten] of this.#suspects) {
      if (!socket.writable || socket.writableLength > 0) continue;
      // An empty write sends nothing, but fails on a closed Unix socket, and after a reset or a failed keep-alive.
      socket.write(NOTHING);
      if (socket.bytesWritten === bytesWritten && isLocal(socket)) silentLocals.push(socket);
      this.#suspects.set(socket, socket.bytesWritten);
    }
    if (silentLocals.length === 0) return;
    const open = await connectionsOfThisHost();
    for (const socket of silentLocals) {
      if (open.get(`${socket.remotePort}>${socket.localPort}`) === false) socket.destroy();
    }
  }
}

function isLocal({ remoteAddress, localAddress }: Socket): boolean {
  return remoteAddress !== undefined && (remoteAddress === localAddress || /^(::ffff:)?127\./.test(remoteAddress));
}

/** By `port>peer's port`, whether a process still has the connection open. Only Linux tells; elsewhere it is empty. */
async function connectionsOfThisHost(): Promise<Map<string, boolean>> {
  const open = new Map<string, boolean>();
  for (const table of ["/proc/net/tcp", "/proc/net/tcp6"]) {
    const text = await readFile(table, "latin1").catch(() => "");
    for (const row of text.matchAll(/^ *\d+: \w+:(\w+) \w+:(\w+)(?: +\S+){6} +(\d+)/gm)) {
      const [, port = "", peerPort = "", inode] = row;
      const key = `${Number.parseInt(port, 16)}>${Number.parseInt(peerPort, 16)}`;
      open.set(key, open.get(key) || inode !== "0");
    }
  }
  return open;
}
