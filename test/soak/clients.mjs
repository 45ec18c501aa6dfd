import { appendFileSync, mkdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { PORTS } from "./recipe.mjs";

/** Clients of the serve sinks. One on each reads all the time, and saves each connection's bytes in `clients/`. */
export class Clients {
  #sockets = new Set();
  #connections = 0;
  #closed = false;

  constructor(folder) {
    this.folder = folder;
    this.addresses = { live: { host: "127.0.0.1", port: PORTS.live }, near: { path: join(folder, "near.sock") } };
    mkdirSync(join(folder, "clients"));
  }

  read(sink) {
    if (this.#closed) return;
    const path = join(this.folder, "clients", `${sink}-${this.#connections++}.bin`);
    this.#connect(sink)
      .on("data", (data) => appendFileSync(path, data))
      .on("close", () => setTimeout(() => this.read(sink), 50));
  }

  stall(sink, forMs) {
    const socket = this.#connect(sink).pause();
    setTimeout(() => socket.destroy(), forMs).unref();
  }

  reset() {
    const socket = this.#connect("live").once("data", () => socket.resetAndDestroy());
  }

  close() {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  #connect(sink) {
    const socket = connect(this.addresses[sink]);
    this.#sockets.add(socket);
    // Kills cut clients off, and nothing listens between two runs.
    return socket.on("error", () => {}).on("close", () => this.#sockets.delete(socket));
  }
}
