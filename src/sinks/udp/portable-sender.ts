import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIPv4 } from "node:net";
import { interfaceAddress, isMulticast } from "../../system/ip.js";
import { type Destination, SEND_BUFFER_BYTES, type Sender } from "./sender.js";

const DATAGRAMS_PER_TURN = 64;

export async function openSender({ address, port, ttl, interface: name }: Destination): Promise<Sender> {
  const socket = createSocket(isIPv4(address) ? "udp4" : "udp6");
  try {
    await once(socket.bind(), "listening");
    // Nothing is read from it, and Windows tells of an absent receiver by failing a read.
    socket.on("error", () => {});
    if (isIPv4(address)) socket.setBroadcast(true);
    if (ttl !== undefined && isMulticast(address)) socket.setMulticastTTL(ttl);
    else if (ttl !== undefined) socket.setTTL(ttl);
    if (name !== undefined) socket.setMulticastInterface(interfaceAddress(name, address));
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setSendBufferSize(SEND_BUFFER_BYTES);
  } catch {
    // Some systems refuse a size past their limit. Their default only means waiting sooner.
  }

  return {
    send: (data, bounds, first) =>
      new Promise((resolve, reject) => {
        const count = Math.min(DATAGRAMS_PER_TURN, bounds.length - 1 - first);
        let sent = -1;
        const sendNext = (error: Error | null): void => {
          if (error && sent === 0) reject(error);
          // Node calls back without a turn of the event loop, which timers and sockets need.
          else if (error || ++sent === count) setImmediate(resolve, sent);
          else socket.send(data.subarray(bounds[first + sent], bounds[first + sent + 1]), port, address, sendNext);
        };
        sendNext(null);
      }),
    close: () => void socket.close(),
  };
}
