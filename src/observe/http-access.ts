// Where the HTTP server listens, and whom it answers.
import { createHash, timingSafeEqual } from "node:crypto";
import { lookup } from "node:dns/promises";
import { isLoopback } from "../recipe/addresses.js";
import { messageOf, UsageError } from "../system/errors.js";

export interface HttpAddress {
  /** As the user wrote it. */
  host: string;
  ip: string;
  port: number;
}

const ADDRESS = /^(?:(?:\[([^\]]+)\]|([^:/\s]*)):)?(\d{1,5})$/;
const HOST_HEADER = /^(?:\[([^\]]+)\]|([\w.-]+))(?::\d+)?$/;

/** Reads `PORT`, `:PORT` or `HOST:PORT`. No host means loopback. */
export function parseHttpAddress(address: string): { host: string; port: number } {
  const match = ADDRESS.exec(address);
  if (!match || Number(match[3]) > 65_535) {
    throw new UsageError(`--http ${address}: write PORT or HOST:PORT, such as 9464, 0.0.0.0:9464 or [::1]:9464`);
  }
  return { host: match[1] ?? (match[2] || "127.0.0.1"), port: Number(match[3]) };
}

export async function resolveHttpAddress(address: string): Promise<HttpAddress> {
  const { host, port } = parseHttpAddress(address);
  try {
    return { host, port, ip: (await lookup(host)).address };
  } catch (error) {
    throw new UsageError(`--http ${address}: cannot find the host "${host}" (${messageOf(error)}); give an IP address`);
  }
}

/**
 * A web page elsewhere can point a name of its own at 127.0.0.1 and so read a loopback server, but its requests then
 * carry that name. Any port is let through, as a tunnel changes it. Other addresses go by names that cannot be known
 * here, and have the token instead.
 */
export function hostIsAllowed(header: string | undefined, { host, ip }: HttpAddress): boolean {
  const match = HOST_HEADER.exec(header ?? "");
  if (!match) return false;
  const name = (match[1] ?? match[2] ?? "").toLowerCase();
  return !isLoopback(ip) || isLoopback(name) || name === host.toLowerCase();
}

/** As `Bearer TOKEN`, or as the password of `Basic` with any user name, which is what a browser can ask for. */
export function carriesToken(authorization: string | undefined, token: string): boolean {
  const [, scheme = "", credentials = ""] = /^(bearer|basic) +(.+)$/i.exec(authorization ?? "") ?? [];
  const basic = scheme.toLowerCase() === "basic";
  // Node hands a header's bytes over as Latin-1.
  const bytes = Buffer.from(credentials, basic ? "base64" : "latin1");
  const offered = basic ? bytes.subarray(bytes.indexOf(":") + 1) : bytes;
  // Digests have one length, so the time taken tells nothing of the token's.
  return timingSafeEqual(digest(offered), digest(Buffer.from(token)));
}

function digest(bytes: Buffer): Buffer {
  return createHash("sha256").update(bytes).digest();
}
