import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Clock } from "./clock.js";
import { codeOf, messageOf } from "./errors.js";
import { addressText, type ListenAddress } from "./listen.js";

/** The kernel would go on trying for two minutes, and be slow to see the peer come back. */
const CONNECT_TIMEOUT_MS = 10_000;
/** Probes find a peer that vanished without a word, also where no `idle_timeout` is set. */
export const KEEP_ALIVE_MS = 15_000;

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "nothing listens there",
  ENOENT: "there is no such socket",
  ENOTFOUND: "there is no host of that name",
};

/** Resolves to undefined if the signal aborts first. Errors of the socket are left in its `errored`. */
export async function connectTo(
  address: ListenAddress,
  clock: Clock,
  signal: AbortSignal,
): Promise<Socket | undefined> {
  const where = "path" in address ? { path: address.path } : { host: address.host, port: address.port };
  const socket = connect({ ...where, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS });
  socket.on("error", () => {});
  const cancel = clock.after(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error("it does not answer")));
  try {
    await once(socket, "connect", { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    if (signal.aborted) return undefined;
    const cause = CAUSES[codeOf(error) ?? ""] ?? (messageOf(error) || codeOf(error));
    throw new Error(`cannot connect to ${addressText(address)}: ${cause}`, { cause: error });
  } finally {
    cancel();
  }
}
