// What a udp source's settings mean for its socket, whoever opens it.
import { humanBytes } from "../../formats/human.js";
import type { UdpSourceSettings } from "../../recipe/settings.js";
import { codeOf, messageOf, PermanentError } from "../../system/errors.js";
import { isMulticast } from "../../system/ip.js";
import type { Membership } from "../../system/linux/receiving-socket.js";
import type { Report } from "../../system/report.js";

/** Asked for by default. It is a limit, not an allocation. A privileged process gets it whatever the host's limit. */
export const GENEROUS_BUFFER_BYTES = 32 * 1024 * 1024;

export function membershipsOf({ address, join, interface: interfaces, senders }: UdpSourceSettings): Membership[] {
  if (!join || !isMulticast(address)) return [];
  const orAny = (list: string[]) => (list.length > 0 ? list : [undefined]);
  return orAny(interfaces).flatMap((name) =>
    orAny(senders).map((sender) => ({ group: address, interface: name, sender })),
  );
}

export function warnOfSmallBuffer({ socket_buffer: asked }: UdpSourceSettings, granted: number, report: Report): void {
  if (asked === undefined || granted >= asked) return;
  const limit = process.platform === "darwin" ? "kern.ipc.maxsockbuf" : "net.core.rmem_max";
  const size = (bytes: number) => `${bytes} bytes (${humanBytes(bytes)})`;
  const message = `asked for a socket buffer of ${size(asked)} but got ${size(granted)}; raise the limit with: sysctl -w ${limit}=${asked}`;
  report("warn", "socket.buffer_limited", { asked, granted, message });
}

const BIND_HINTS: Record<string, string> = {
  EADDRINUSE: "another program has the port; stop it or choose another",
  EADDRNOTAVAIL: "no interface of this host has that address",
  EACCES: "a port below 1024 needs root or CAP_NET_BIND_SERVICE",
};

export function explainBindFailure(error: unknown): PermanentError {
  const hint = /^(bind|listen)/.test(messageOf(error)) ? BIND_HINTS[codeOf(error) ?? ""] : undefined;
  return new PermanentError(`cannot ${messageOf(error)}${hint ? `; ${hint}` : ""}`);
}
