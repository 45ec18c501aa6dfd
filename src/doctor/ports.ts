import { createSocket } from "node:dgram";
import { once } from "node:events";
import { lstat, readFile } from "node:fs/promises";
import { createServer, isIPv6 } from "node:net";
import { dirname } from "node:path";
import type { RunStatus } from "../observe/status.js";
import type { Plan } from "../plan/plan.js";
import { type Resource, resourcesOf } from "../plan/resources.js";
import { systemDisk } from "../system/disk.js";
import { codeOf, messageOf } from "../system/errors.js";
import { isMulticast } from "../system/ip.js";
import { hostAndPort } from "../system/listen.js";
import { type Finding, fail, type Outcome, ok, unknown, warn } from "./finding.js";
import { writeObstacle } from "./paths.js";

type Port = Extract<Resource, { port: number }>;

const OURS = "is held by the run of this recipe";

export async function checkPorts({ sources }: Plan, running: RunStatus | undefined): Promise<Finding[]> {
  const findings: Finding[] = [];
  // One at a time, since two sources may share a port and would find each other.
  for (const { name, settings } of sources.flatMap((source) => [source, ...source.sinks])) {
    for (const resource of resourcesOf(settings)) {
      let outcome: Outcome | undefined;
      if ("port" in resource) outcome = await checkPort(resource, "reuse" in settings && settings.reuse, running);
      if (resource.kind === "unix") outcome = await checkUnixSocket(resource.path, running);
      if (outcome) findings.push({ check: "port", names: [name], ...outcome });
    }
  }
  return findings;
}

async function checkPort(wanted: Port, reuse: boolean, running: RunStatus | undefined): Promise<Outcome> {
  const { kind, host, port } = wanted;
  const place = `${kind} ${hostAndPort(host, port)}`;
  try {
    await bindBriefly(wanted);
    return ok(`${place} is free`);
  } catch (error) {
    const code = codeOf(error);
    const owner = `ss -${kind[0]}lpn 'sport = :${port}'`;
    if (code === "EADDRINUSE") {
      if (boundBy(running, kind).some((address) => address.endsWith(`:${port}`))) return ok(`${place} ${OURS}`);
      if (!reuse) return fail(`${place} is in use`, `stop what holds it (${owner} names it), or take another port`);
      if (isMulticast(host)) return ok(`${place} has another receiver, which must also allow reuse`);
      return warn(`${place} is in use, and with reuse only one of the two gets each datagram`, `see who with ${owner}`);
    }
    if (code === "EACCES") {
      return fail(`${place} is a privileged port`, "take one from 1024 up, or give takeup CAP_NET_BIND_SERVICE");
    }
    if (["EADDRNOTAVAIL", "EAFNOSUPPORT", "ENOTFOUND", "EAI_AGAIN"].includes(code ?? "")) {
      return fail(`${host} is not an address of this host`, "write one that ip address lists, or 0.0.0.0 for all");
    }
    return unknown(`${place} cannot be tried: ${messageOf(error)}`, `see whether it is in use with ${owner}`);
  }
}

/** Never with address reuse, which could take datagrams from a program that is recording. No group is joined. */
async function bindBriefly({ kind, host, port }: Port): Promise<void> {
  if (kind === "tcp") {
    const server = createServer((client) => client.destroy());
    await once(server.listen(port, host), "listening");
    await once(server.close(), "close");
    return;
  }
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  try {
    const listening = once(socket, "listening");
    socket.bind(port, host);
    await listening;
  } finally {
    await once(socket.close(), "close");
  }
}

function boundBy(running: RunStatus | undefined, kind: string): string[] {
  return [...(running?.sources ?? []), ...(running?.sinks ?? [])]
    .filter(({ type, state }) => state !== "failed" && (type === "udp") === (kind === "udp"))
    .flatMap(({ address }) => address?.replace(/\/$/, "") ?? []);
}

async function checkUnixSocket(path: string, running: RunStatus | undefined): Promise<Outcome> {
  if (boundBy(running, "unix").includes(`unix://${path}`)) return ok(`${path} ${OURS}`);
  const found = await lstat(path).catch(() => undefined);
  if (found && !found.isSocket()) return fail(`${path} exists and is no socket`, "remove it, or name another path");
  // Connecting would tell too, but the other program would take us for a client.
  const sockets = found ? await readFile("/proc/net/unix", "utf8").catch(() => undefined) : "";
  if (sockets === undefined)
    return unknown(`a socket is at ${path} already`, "make sure that no program listens on it");
  if (sockets.includes(` ${path}\n`))
    return fail(`another program listens on ${path}`, "stop it, or name another path");
  const folder = dirname(path);
  if (!(await systemDisk.stat(folder))) return fail(`the folder ${folder} does not exist`, "make it");
  return (await writeObstacle(folder)) ?? ok(`${path} is free`);
}
