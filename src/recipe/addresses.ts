import { isIP } from "node:net";
import { resolve } from "node:path";
import { quoted } from "../formats/format-error.js";
import { ValueError } from "./problems.js";
import type { Endpoint } from "./settings.js";

const LOOPBACK = "127.0.0.1";
const HOST_NAME = /^(?![\d.]+$)\w[\w.-]{0,252}$/;
const HOST_AND_PORT = /^(?:(\[[^\]]*\]|[^:[\]]*):)?(\d+)$/;

export function isWildcard(address: string): boolean {
  return address === "0.0.0.0" || address === "::";
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}

/** One spelling for each address, so that equal addresses compare equal. */
function ipOf(text: string): string | undefined {
  const bare = text.trim().replace(/^\[(.*)\]$/, "$1");
  if (isIP(bare) !== 6) return isIP(bare) ? bare : undefined;
  const [address, scope] = bare.split("%");
  return new URL(`http://[${address}]`).hostname.slice(1, -1) + (scope ? `%${scope}` : "");
}

function refuseAddress(text: string, what: string, hint: string): never {
  const withPort = /^(\w+:\/\/.*|[^:]*:\d+)$/.test(text);
  throw new ValueError(
    `${quoted(text)} is not ${what}`,
    withPort ? "write the address alone, without a scheme or port" : hint,
  );
}

export function parseIp(text: string): string {
  if (text === "localhost") return LOOPBACK;
  return ipOf(text) ?? refuseAddress(text, "an IP address", "write it like 0.0.0.0, 239.1.1.1 or ff3e::1");
}

export function parseHost(text: string): string {
  const host = ipOf(text) ?? (HOST_NAME.test(text) ? text.toLowerCase() : undefined);
  return host ?? refuseAddress(text, "an IP address or a host name", "write it like 10.0.0.5 or recorder.example.org");
}

export function parseNetwork(text: string): string {
  const [, host = text, bits] = /^(.*)\/(\d{1,3})$/.exec(text) ?? [];
  const address = host === "localhost" ? LOOPBACK : ipOf(host);
  if (address === undefined || Number(bits ?? 0) > (isIP(address) === 4 ? 32 : 128)) {
    throw new ValueError(
      `${quoted(text)} is not an address or a range`,
      "write it like 10.0.0.5, 10.0.0.0/8 or fd00::/8",
    );
  }
  return bits === undefined ? address : `${address}/${Number(bits)}`;
}

export function splitPort(text: string, whole: string, example: string): { host: string; port: number } {
  const [, host = "", port] = HOST_AND_PORT.exec(text) ?? [];
  if (port === undefined) {
    const brackets = /:.*:/.test(text) && !text.includes("[") ? ", with an IPv6 address in [brackets]" : "";
    throw new ValueError(`${quoted(whole)} does not end in a host and a port`, `write it like ${example}${brackets}`);
  }
  if (Number(port) > 65535) throw new ValueError(`there is no port ${port}`, "ports end at 65535");
  return { host, port: Number(port) };
}

/** `tcp://host:port`, `http://host:port` or `unix://path`. A relative path starts at `base`. */
export function parseEndpoint(text: string, base = ".", schemes: string[] = ["tcp", "http", "unix"]): Endpoint {
  const [, scheme = "", rest = ""] = /^(\w+):\/\/(.+)$/.exec(text.trim()) ?? [];
  if (!schemes.includes(scheme)) {
    const forms = schemes.map((name) => (name === "unix" ? "unix://PATH" : `${name}://HOST:PORT`)).join(" or ");
    const [, host, port] = HOST_AND_PORT.exec(text) ?? [];
    const hint = port ? `write ${schemes[0]}://${host || LOOPBACK}:${port}` : `write ${forms}`;
    throw new ValueError(`${quoted(text)} does not start with ${schemes.join(":// or ")}://`, hint);
  }
  if (scheme === "unix") return { scheme, path: resolve(base, rest) };
  const { host, port } = splitPort(rest.replace(/\/$/, ""), text, `${scheme}://127.0.0.1:4953`);
  return { scheme: scheme === "http" ? "http" : "tcp", host: host ? parseHost(host) : LOOPBACK, port };
}

export interface UdpUri {
  address: string;
  port: number;
  senders: string[];
  rtp: boolean;
}

/** The forms that VLC, ffmpeg and GStreamer use for receiving. */
export function parseUdpUri(text: string): UdpUri {
  const [, scheme, sender, rest = "", query] =
    /^(udp|rtp):\/\/(?:([^@]*)@)?([^?]*?)\/?(\?.*)?$/.exec(text.trim()) ?? [];
  if (!scheme)
    throw new ValueError(`${quoted(text)} does not start with udp:// or rtp://`, "write it like udp://239.1.1.1:5004");
  if (query)
    throw new ValueError(`${quoted(query)} is not read`, "write options as keys, such as socket_buffer or interface");
  const { host, port } = splitPort(rest, text, `${scheme}://239.1.1.1:5004`);
  return { address: parseIp(host || "0.0.0.0"), port, senders: sender ? [parseIp(sender)] : [], rtp: scheme === "rtp" };
}

export function parseFlow(text: string): { address?: string; port: number } {
  const { host, port } = splitPort(text.trim(), text, "5004 or 239.1.1.1:5004");
  return host ? { address: parseIp(host), port } : { port };
}
