// Finds two components that want one thing, in time linear in their number.
import { isIP } from "node:net";
import { isWildcard } from "../../recipe/addresses.js";
import { ifSound } from "../../recipe/component.js";
import type { UdpSourceSettings } from "../../recipe/settings.js";
import { isMulticast } from "../../system/ip.js";
import { hostAndPort } from "../../system/listen.js";
import { type Resource, resourceName, resourcesOf } from "../resources.js";
import { selfAndAbove } from "./paths.js";
import type { Sink, Source } from "./rule.js";

interface Claim<Wanted = Resource> {
  owner: Source | Sink;
  resource: Wanted;
}
type PortClaim = Claim<Extract<Resource, { port: number }>>;

export function checkConflicts(components: (Source | Sink)[]): void {
  const taken = new Map<string, Claim>();
  const ports = new Map<string, PortClaim[]>();
  for (const owner of components) {
    ifSound(() => {
      for (const resource of resourcesOf(owner.settings)) {
        if ("port" in resource) claimPort({ owner, resource }, ports);
        else if (resource.kind === "dir") claimFolder({ owner, resource }, resource.path, taken);
        else claimAlone({ owner, resource }, taken);
      }
    });
  }
}

function report({ owner, resource }: Claim, other: Claim, what: string, hint: string): void {
  const key = resource.key === "port" && owner.has("uri") ? "uri" : resource.key;
  const line = owner.problems.lineOf(other.owner.spanOf(other.resource.key).start);
  owner.error("conflict", key, `${owner.label} wants ${what} ${other.owner.label} (line ${line})`, hint);
}

function claimAlone(claim: Claim, taken: Map<string, Claim>): void {
  const { resource } = claim;
  const other = taken.get(resourceName(resource));
  if (!other) taken.set(resourceName(resource), claim);
  else if (resource.kind === "stdout") report(claim, other, "standard output, and so does", "keep one stdout sink");
  else if (resource.kind === "unix") report(claim, other, "the same socket as", "give each its own path");
  else report(claim, other, "the same input as", "keep one source; it can feed any number of sinks");
}

function claimFolder(claim: Claim, path: string, taken: Map<string, Claim>): void {
  const folders = selfAndAbove(path);
  const holder = folders.find((folder) => taken.has(`dir:${folder}`));
  const other = taken.get(holder ? `dir:${holder}` : `above:${path}`);
  if (other) {
    const relation = holder === path ? "the same folder as" : `a folder ${holder ? "inside" : "around"} that of`;
    report(claim, other, relation, "give each its own folder, side by side; a recording has one writer");
    return;
  }
  taken.set(`dir:${path}`, claim);
  for (const folder of folders) taken.set(`above:${folder}`, claim);
}

/** A claim is filed under its address, and under `any` for wildcards to find. */
function claimPort(claim: PortClaim, ports: Map<string, PortClaim[]>): void {
  const { kind, host, port } = claim.resource;
  const file = (name: string) => {
    const id = `${kind} ${port} ${name}`;
    return ports.get(id) ?? (ports.set(id, []).get(id) as PortClaim[]);
  };
  const rivals = isWildcard(host) ? file("any") : [host, "0.0.0.0", "::"].flatMap(file);
  const other = rivals.find((rival) => overlap(host, rival.resource.host) && !canShare(claim, rival));
  if (other) {
    const hint = kind === "udp" ? "use another port, or one source with several sinks" : "use another port";
    const where = other.resource.host === host ? "" : ` (${hostAndPort(other.resource.host, port)} overlaps it)`;
    report(claim, other, `${kind.toUpperCase()} port ${port} on ${host}${where}, and so does`, hint);
    return;
  }
  file(host).push(claim);
  file("any").push(claim);
}

/** `::` also takes IPv4. */
function overlap(a: string, b: string): boolean {
  const covers = (wide: string, other: string) => wide === "::" || (wide === "0.0.0.0" && isIP(other) !== 6);
  return a === b || covers(a, b) || covers(b, a);
}

/** Sockets with `reuse` can share a port if they are sure to get different datagrams. */
function canShare(a: PortClaim, b: PortClaim): boolean {
  const [first, second] = [a.owner.settings, b.owner.settings];
  if (!("reuse" in first && "reuse" in second && first.reuse && second.reuse)) return false;
  if (first.address !== second.address) return isMulticast(first.address) || isMulticast(second.address);
  return isMulticast(first.address) && (apart(first, second, "senders") || apart(first, second, "interface"));
}

function apart(a: UdpSourceSettings, b: UdpSourceSettings, key: "senders" | "interface"): boolean {
  return a[key].length > 0 && b[key].length > 0 && !a[key].some((item) => b[key].includes(item));
}
