import type { UdpSourceSettings } from "../../recipe/settings.js";
import { watchReadable } from "../../system/linux/readable.js";
import { receiveBufferBytes } from "../../system/linux/receiving-socket.js";
import type { SourceContext, SourceSocket } from "../source.js";
import { SocketReader } from "./socket-reader.js";

/** Socket buffer that a saturated 10 Gbit/s link fills in a millisecond. */
const FLOOD_BYTES_PER_MS = 1_250_000;
/** Reading this many at a wake-up makes its cost negligible, and more would fall out of the processor's cache. */
const IDEAL_DATAGRAMS = 256;
/** The sinks get a turn after this much. */
const TURN_BYTES = 512 * 1024;
const TURN_BATCHES = 16;
/** Bounds the last read of a socket whose timestamps cannot, because the clock was set back. */
const LAST_READ_MS = 2000;

/**
 * Receives with `recvmmsg`. Waking up costs many times more than a datagram does, so a busy socket is not waited on:
 * it is left to fill for a moment, shorter than a flood would need to overflow it. Records carry the kernel's
 * times, so they do not show the delay.
 */
export async function receiveBatched(context: SourceContext<UdpSourceSettings>, socket: SourceSocket): Promise<void> {
  const { signal, clock } = context;
  const reader = await SocketReader.open(context, socket);
  const safeNapMs = Math.min(receiveBufferBytes(socket.fd), context.settings.buffer / 2) / FLOOD_BYTES_PER_MS;
  let napMs = 1;
  let sinceNap = 0;
  let cancelNap = () => {};
  let failure: (error: unknown) => void = () => {};

  function turn(): void {
    if (signal.aborted) return;
    const untilBytes = reader.bytes + Math.min(TURN_BYTES, context.settings.buffer / 8);
    const longestNapMs = Math.floor(Math.min(safeNapMs, context.latencyMs));
    try {
      for (let batch = 0; batch < TURN_BATCHES && reader.bytes < untilBytes; batch++) {
        const filled = reader.read();
        sinceNap += filled;
        if (signal.aborted) return;
        if (reader.mayHaveMore) continue;
        if (sinceNap > 0 && longestNapMs >= 1) {
          napMs = Math.max(1, Math.min(longestNapMs, Math.round((napMs * IDEAL_DATAGRAMS) / sinceNap)));
          sinceNap = 0;
          cancelNap = clock.after(napMs, turn);
          return;
        }
        if (filled === 0 && reader.settleDrops()) {
          watch.arm();
          return;
        }
      }
      setImmediate(turn);
    } catch (error) {
      failure(error);
    }
  }

  const watch = watchReadable(socket.fd, turn);
  try {
    context.ready(socket.address);
    await new Promise<void>((resolve, reject) => {
      failure = reject;
      if (signal.aborted) resolve();
      signal.addEventListener("abort", () => resolve());
      turn();
    });
  } finally {
    cancelNap();
    watch.close();
  }
  await readWhatIsQueued(reader, context);
  reader.finish();
}

async function readWhatIsQueued(reader: SocketReader, { clock, settings }: SourceContext): Promise<void> {
  const [stopMs, deadline] = [clock.now() + 1, clock.monotonic() + LAST_READ_MS];
  let turnStart = reader.bytes;
  while (reader.lastMs <= stopMs && clock.monotonic() < deadline) {
    if (reader.read() === 0 && reader.settleDrops()) return;
    if (reader.bytes - turnStart < settings.buffer / 8) continue;
    turnStart = reader.bytes;
    await new Promise((resolve) => setImmediate(resolve));
  }
}
