import { readFile } from "node:fs/promises";
import { isIPv4 } from "node:net";
import { endianness, networkInterfaces } from "node:os";
import type { Plan } from "../plan/plan.js";
import { isMulticast } from "../system/ip.js";
import { type Finding, fail, type Outcome, ok, warn } from "./finding.js";

export async function checkInterfaces({ sources }: Plan): Promise<Finding[]> {
  const [devices, routes] = await Promise.all([kernelTable("/proc/net/dev"), kernelTable("/proc/net/route")]);
  return sources
    .flatMap((source) => [source, ...source.sinks])
    .flatMap(({ name, settings }) => {
      if (settings.type !== "udp") return [];
      const named = [settings.interface ?? []].flat();
      const { address } = settings;
      const routed =
        named.length === 0 && isIPv4(address) && isMulticast(address) && (!("join" in settings) || settings.join);
      const outcomes =
        routed && routes ? [checkRoute(address, routes)] : named.map((one) => checkInterface(one, devices));
      return outcomes.map((outcome): Finding => ({ check: "interface", names: [name], ...outcome }));
    });
}

/** By name or by one of its addresses. */
function checkInterface(wanted: string, devices: string[][] = []): Outcome {
  // Node lists only those that are up and have an address.
  const usable = Object.entries(networkInterfaces());
  const isWanted = ([name, addresses = []]: (typeof usable)[number]) =>
    name === wanted || addresses.some(({ address }) => address === wanted);
  if (usable.some(isWanted)) return ok(`the interface ${wanted} is up`);
  if (devices.some(([name]) => name?.split(":")[0] === wanted)) {
    return warn(`the interface ${wanted} is down or has no address`, `check its cable, and: ip link set ${wanted} up`);
  }
  const names = usable.map(([name]) => name).join(", ") || "none";
  return fail(`there is no interface ${wanted}`, `name one that is up (${names}), or bring it up`);
}

/** With no interface named, the kernel takes that of the group's route. */
function checkRoute(group: string, routes: string[][]): Outcome {
  const bytes = Buffer.from(group.split(".").map(Number));
  const address = endianness() === "LE" ? bytes.readUInt32LE() : bytes.readUInt32BE();
  const hex = (text = "") => Number.parseInt(text, 16);
  const [best] = routes
    .slice(1)
    .map(([device, destination, , , , , metric, mask]) => ({
      device,
      to: hex(destination),
      mask: hex(mask),
      metric: Number(metric),
    }))
    .filter(({ to, mask }) => (address & mask) >>> 0 === to)
    .sort((a, b) => b.mask - a.mask || a.metric - b.metric);
  if (best) return ok(`multicast goes through ${best.device}, as no interface is named`);
  return fail(
    `there is no route for the group ${group}`,
    "name an interface, or: ip route add 224.0.0.0/4 dev INTERFACE",
  );
}

/** Undefined on a system without it. */
async function kernelTable(path: string): Promise<string[][] | undefined> {
  const text = await readFile(path, "utf8").catch(() => undefined);
  return text
    ?.trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/));
}
