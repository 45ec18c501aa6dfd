import { createServer, type Socket } from "node:net";
import { formatInstant, instantFromMs } from "../formats/time.js";
import type { Endpoint, TcpSourceSettings } from "../recipe/settings.js";
import { connectTo, KEEP_ALIVE_MS } from "../system/connect.js";
import { messageOf } from "../system/errors.js";
import { addressText, hostAndPort } from "../system/listen.js";
import { withAnySignal } from "../system/signals.js";
import { ByteInput, silenceError } from "./intake/byte-input.js";
import type { RunSource, SourceContext } from "./source.js";

type Context = SourceContext<TcpSourceSettings>;

/** Peers that wait for their turn, unread. More are refused. */
const MAX_WAITING_PEERS = 64;

export const runTcpSource: RunSource<TcpSourceSettings> = async (context) => {
  const input = await ByteInput.openAnew(context, "disconnected");
  const { connect } = context.settings;
  if (!connect) return readPeers(context, input);
  return withAnySignal([context.signal, context.idle], (stop) => readServer(context, input, connect, stop));
};

async function readServer(context: Context, input: ByteInput, endpoint: Endpoint, stop: AbortSignal): Promise<void> {
  const { signal, idle, clock, report } = context;
  const peer = addressText(endpoint);
  // An absent peer must not hold up the rest of the run.
  context.ready();
  const socket = await connectTo(endpoint, clock, stop);
  if (socket) {
    report("info", "peer.connected", { peer, message: `connected to ${peer}` });
    await input.read(socket, { stop }).catch((error) => {
      throw new Error(`${peer}: ${messageOf(error)}`, { cause: error });
    });
  }
  if (signal.aborted) return;
  if (idle.aborted) throw silenceError(peer, context.settings.idle_timeout);
  report("info", "peer.disconnected", { peer, message: `${peer} closed the connection` });
}

async function readPeers(context: Context, input: ByteInput): Promise<void> {
  const { signal, clock, writer } = context;
  const waiting: Socket[] = [];
  let wake = () => {};
  const options = { pauseOnConnect: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };
  const server = createServer(options, (socket) => {
    // Its failure is found in `errored` when its turn comes.
    waiting.push(socket.on("error", () => {}));
    wake();
  });
  server.maxConnections = MAX_WAITING_PEERS + 1;
  const address = await context.listen(server);
  server.on("error", (error) => {
    context.report("warn", "peer.refused", { message: `cannot accept a peer on ${address}: ${error.message}` });
  });
  signal.addEventListener("abort", () => {
    server.close();
    wake();
  });
  context.ready(address);

  const now = () => formatInstant(instantFromMs(clock.now()));
  let leftAt: string | undefined;
  try {
    while (waiting.length > 0 || !signal.aborted) {
      const socket = waiting.shift();
      if (!socket) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
        continue;
      }
      // A peer that sends nothing, such as a health check, is no part of the stream.
      let heard = false;
      const failure = await readPeer(context, input, socket, () => {
        heard = true;
        if (leftAt) writer.gap({ reason: "disconnected", records: null, bytes: null, start: leftAt, end: now() });
      });
      if (!heard) continue;
      leftAt = now();
      if (context.settings.restart.policy !== "never") continue;
      if (failure && !signal.aborted) throw failure;
      return;
    }
  } finally {
    if (server.listening) server.close();
    for (const socket of waiting) socket.destroy();
  }
}

/** Resolves to what went wrong, if anything did. */
async function readPeer(
  { signal, settings, report }: Context,
  input: ByteInput,
  socket: Socket,
  onFirstByte: () => void,
): Promise<Error | undefined> {
  const peer = socket.remoteAddress ? hostAndPort(socket.remoteAddress, socket.remotePort ?? 0) : "a local peer";
  report("info", "peer.connected", { peer, message: `${peer} connected` });
  try {
    // `context.idle` also counts the time without a peer, and ends the whole attempt, listener and all.
    await input.read(socket, { stop: signal, silenceMs: settings.idle_timeout, onFirstByte });
    if (!signal.aborted) report("info", "peer.disconnected", { peer, message: `${peer} closed the connection` });
    return undefined;
  } catch (error) {
    const message = `${peer}: ${messageOf(error)}`;
    report("warn", "peer.disconnected", { peer, message });
    return new Error(message, { cause: error });
  }
}
