import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv4 } from "node:net";
import type { UdpSourceSettings } from "../../recipe/settings.js";
import { interfaceAddress, isMulticast } from "../../system/ip.js";
import type { SourceContext } from "../source.js";
import { explainBindFailure, GENEROUS_BUFFER_BYTES, membershipsOf, warnOfSmallBuffer } from "./socket-settings.js";

type OnDatagram = (data: Buffer, sender: RemoteInfo) => void;

interface Parked {
  socket: Socket;
  port: number;
  queued: Parameters<OnDatagram>[];
  cancelClose(): void;
}

/** How long a socket waits for the source that replaces its own, or for a rollback. */
const PARKED_MS = 2000;
const parked = new Map<string, Parked>();

/** A source's socket: the one that its predecessor parked, if that fits the settings, so that a reload loses nothing. */
export async function claimSocket(context: SourceContext<UdpSourceSettings>) {
  const { settings, clock } = context;
  const { address, port, fd, reuse } = settings;
  const key = JSON.stringify([address, port || context.name, fd, reuse, membershipsOf(settings)]);
  const found = parked.get(key);
  found?.cancelClose();
  parked.delete(key);
  for (const [otherKey, other] of parked) if (!found && other.port === port) close(otherKey);
  const socket = found?.socket ?? (await open(settings));
  warnOfSmallBuffer(settings, sizeBuffer(socket, settings.socket_buffer ?? GENEROUS_BUFFER_BYTES), context.report);

  return {
    socket,
    listen(onDatagram: OnDatagram, onError: (error: Error) => void): void {
      socket.removeAllListeners("message").removeAllListeners("error").on("message", onDatagram).on("error", onError);
      for (const datagram of found?.queued ?? []) onDatagram(...datagram);
    },
    park(): void {
      const queued: Parked["queued"] = [];
      let queuedBytes = 0;
      socket.removeAllListeners("message").on("message", (data, sender) => {
        queued.push([data, sender]);
        queuedBytes += data.length + 256;
        if (queuedBytes > settings.buffer) close(key);
      });
      const cancelClose = clock.after(PARKED_MS, () => close(key));
      parked.set(key, { socket, port: socket.address().port, queued, cancelClose });
    },
  };
}

function close(key: string): void {
  parked.get(key)?.cancelClose();
  parked.get(key)?.socket.close();
  parked.delete(key);
}

async function open(settings: UdpSourceSettings): Promise<Socket> {
  const { address, port, fd } = settings;
  const socket = createSocket({ type: isIPv4(address) ? "udp4" : "udp6", reuseAddr: settings.reuse });
  // Bound to its group, a socket gets no other group on the port. Windows refuses that, and filters by itself.
  const wildcard = process.platform === "win32" && isMulticast(address);
  try {
    const bound = once(socket, "listening");
    socket.bind(fd === undefined ? { port, address: wildcard ? undefined : address } : { fd });
    await bound;
    for (const { group, interface: name, sender } of membershipsOf(settings)) {
      const local = name === undefined ? undefined : interfaceAddress(name, group);
      if (sender) socket.addSourceSpecificMembership(sender, group, local);
      else socket.addMembership(group, local);
    }
    return socket;
  } catch (error) {
    socket.close();
    throw explainBindFailure(error);
  }
}

/** Linux grants less than asked without a word, and reports double; other systems refuse. Returns the size granted. */
export function sizeBuffer(socket: Socket, askedBytes: number): number {
  for (let bytes = Math.min(askedBytes, 2 ** 30); bytes >= 1024; bytes = Math.floor(bytes / 2)) {
    try {
      socket.setRecvBufferSize(bytes);
      break;
    } catch {
      // Refused: the next pass asks for half.
    }
  }
  return socket.getRecvBufferSize() / (process.platform === "linux" ? 2 : 1);
}
