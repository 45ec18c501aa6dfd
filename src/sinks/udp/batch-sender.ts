import { sleep } from "../../system/clock.js";
import { FULL_BUFFER_WAIT_MS, SendingSocket } from "../../system/linux/sending-socket.js";
import type { SinkContext } from "../sink.js";
import { type Destination, SEND_BUFFER_BYTES, type Sender } from "./sender.js";

/** What a timed sender has queued stays in the source's buffer, and a smaller one would hold a fast stream back. */
const LEAST_TIMED_BUFFER_BYTES = 16 * 1024 * 1024;

export async function openSender(destination: Destination, context: SinkContext): Promise<Sender> {
  const { clock, stream, cursor, signal } = context;
  const pause = (ms: number) => sleep(clock, ms, signal).then(() => 0);
  const socket = new SendingSocket(destination.address, destination.port);
  try {
    socket.configure({ ...destination, bufferBytes: SEND_BUFFER_BYTES });
    if (stream.isPaced && stream.capacityBytes >= LEAST_TIMED_BUFFER_BYTES) {
      const { openTimedSender } = await import("./timed-sender.js");
      const timed = await openTimedSender(socket, cursor.passedRecords, clock, pause);
      if (timed) return timed;
    }
  } catch (error) {
    socket.close();
    throw error;
  }
  return {
    send: (data, bounds, first) => socket.send(data, bounds, first) || pause(FULL_BUFFER_WAIT_MS),
    close: () => socket.close(),
  };
}
