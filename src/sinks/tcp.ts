import type { Socket } from "node:net";
import type { TcpSinkSettings } from "../recipe/settings.js";
import { type Clock, finishesWithin, whenAborted } from "../system/clock.js";
import { connectTo } from "../system/connect.js";
import { addressText } from "../system/listen.js";
import { type Link, ReconnectingSink } from "./outlet/reconnecting-sink.js";
import type { OpenSink } from "./sink.js";

/** How long to wait for the peer to close in turn. The kernel sends what it still holds, whether we wait or not. */
const LINGER_MS = 1000;

export const openTcpSink: OpenSink<TcpSinkSettings> = async ({ connect, length_prefix }, context) => {
  const name = addressText(connect);
  return new ReconnectingSink(context, {
    name,
    prefix: length_prefix,
    async open() {
      const socket = await connectTo(connect, context.clock, context.signal);
      return socket && socketLink(socket, name, context.clock);
    },
  });
};

function socketLink(socket: Socket, name: string, clock: Clock): Link {
  const broken = new AbortController();
  const markBroken = () => broken.abort();
  // Unread input would turn our close into a reset, which throws away what the peer has yet to read.
  socket.on("end", markBroken).on("close", markBroken).resume();
  const failure = () => (socket.errored ? `the connection to ${name} broke: ${socket.errored.message}` : undefined);
  return {
    outlet: socket,
    broken: broken.signal,
    async finish() {
      if (socket.writable) socket.end();
      await finishesWithin(clock, LINGER_MS, whenAborted(broken.signal));
      socket.destroy();
      return failure();
    },
    async drop() {
      socket.destroy();
      return failure() ?? `${name} closed the connection`;
    },
  };
}
