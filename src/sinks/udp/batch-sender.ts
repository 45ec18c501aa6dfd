import { sleep } from "../../system/clock.js";
import { SendingSocket } from "../../system/linux/sending-socket.js";
import type { SinkContext } from "../sink.js";
import { type Destination, SEND_BUFFER_BYTES, type Sender } from "./sender.js";

/** Short enough that a full send buffer does not run empty meanwhile. */
const FULL_BUFFER_WAIT_MS = 1;

export async function openSender(destination: Destination, { clock, stream, cursor }: SinkContext): Promise<Sender> {
  const socket = new SendingSocket(destination.address, destination.port);
  try {
    socket.configure({ ...destination, bufferBytes: SEND_BUFFER_BYTES });
    if (stream.isPaced) {
      const { openTimedSender } = await import("./timed-sender.js");
      const timed = await openTimedSender(socket, cursor.passedRecords, clock);
      if (timed) return timed;
    }
  } catch (error) {
    socket.close();
    throw error;
  }
  return {
    send: (data, bounds, first) => socket.send(data, bounds, first) || sleep(clock, FULL_BUFFER_WAIT_MS).then(() => 0),
    close: () => socket.close(),
  };
}
