import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server } from "node:net";
import { codeOf } from "./errors.js";

export type ListenAddress = { scheme: string; host: string; port: number } | { scheme: "unix"; path: string };

/** Enough for a thousand clients that all reconnect at once. */
export const LISTEN_BACKLOG = 4096;

export function hostAndPort(host: string, port: number): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export function addressText(address: ListenAddress): string {
  return "path" in address
    ? `unix://${address.path}`
    : `${address.scheme}://${hostAndPort(address.host, address.port)}`;
}

/** Removes a Unix socket that its program left behind. Anything else at the path stays, and binding then fails. */
export async function removeDeadSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (codeOf(error) === "ECONNREFUSED") rmSync(path, { force: true });
  } finally {
    probe.destroy();
  }
}

/** Binds a server with Node's own means, and resolves to the bound address. */
export async function listenOn(server: Server, address: ListenAddress): Promise<string> {
  if ("path" in address) await removeDeadSocket(address.path);
  const where = "path" in address ? { path: address.path } : { host: address.host, port: address.port };
  await once(server.listen({ ...where, backlog: LISTEN_BACKLOG }), "listening");
  const bound = server.address();
  if (bound === null || typeof bound === "string") return addressText(address);
  return addressText({ scheme: address.scheme, host: bound.address, port: bound.port });
}
