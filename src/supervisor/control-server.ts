import { once } from "node:events";
import { chmodSync, rmSync, symlinkSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import type { Shard } from "../plan/shard.js";
import { messageOf, UsageError } from "../system/errors.js";
import { controlAddresses } from "./control-address.js";
import type { ControlReply, ControlRequest } from "./control-client.js";

const MAX_REQUEST_BYTES = 64 * 1024;
const MAX_SOCKET_PATH_BYTES = 103;

export interface ControlServer {
  /** Stops listening. Requests that are under way are still answered. */
  close(): void;
}

/** Answers one line of JSON a connection. The caller must hold the run's lock. */
export async function startControlServer(
  recipe: string,
  shard: Shard | undefined,
  handle: (request: ControlRequest) => Promise<unknown>,
): Promise<ControlServer> {
  const { real, named } = controlAddresses(recipe, shard);
  const onDisk = process.platform !== "win32";
  const alias = onDisk && named.socket !== real.socket ? named.socket : undefined;
  if (Buffer.byteLength(real.socket) > MAX_SOCKET_PATH_BYTES) {
    throw new UsageError(`${real.socket} is too long for a socket; set TAKEUP_RUNTIME_DIR to a shorter path`);
  }

  async function answer(socket: Socket, line: string): Promise<void> {
    let reply: ControlReply;
    try {
      reply = { result: (await handle(JSON.parse(line))) ?? null };
    } catch (error) {
      reply = { error: messageOf(error), usage: error instanceof UsageError };
    }
    socket.end(JSON.stringify(reply));
  }

  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let received = "";
    // A client that says nothing must not keep a finished run alive.
    socket.unref().setEncoding("utf8");
    socket.on("error", () => socket.destroy());
    socket.on("end", () => received.includes("\n") || socket.destroy());
    socket.on("data", (more: string) => {
      if (received.includes("\n")) return;
      received += more;
      if (received.includes("\n")) void answer(socket, received);
      else if (received.length > MAX_REQUEST_BYTES) socket.destroy();
    });
  });
  if (onDisk) rmSync(real.socket, { force: true });
  // The mask covers the moment before the mode is set, in a folder that others can enter.
  const mask = onDisk && process.env.TAKEUP_RUNTIME_DIR ? process.umask(0o177) : undefined;
  server.listen(real.socket);
  if (mask !== undefined) process.umask(mask);
  await once(server, "listening");
  if (onDisk) chmodSync(real.socket, 0o600);
  if (alias) {
    rmSync(alias, { force: true });
    symlinkSync(real.socket, alias);
  }
  return {
    close() {
      if (alias) rmSync(alias, { force: true });
      server.close();
    },
  };
}
