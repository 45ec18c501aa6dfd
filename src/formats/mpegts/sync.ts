import type { Ending } from "../framing/framer.js";
import { SYNC_BYTE } from "./packet.js";

/** Plain packets, those after a 4-byte time stamp (Blu-ray), and those before 16 bytes of parity (DVB, ISDB). */
const PACKET_SIZES = [188, 192, 204];
/** Random bytes show this many sync bytes in step about once a gigabyte. */
const PROOF_PACKETS = 4;

export const UNDECIDED = -1;

/** Where the sync byte lies in a packet of this size. */
export function syncOffset(size: number): number {
  return size === 192 ? 4 : 0;
}

/**
 * The size of the packets that start at `at`: 0 if none do, `UNDECIDED` if that takes more data. Where the input ends,
 * fewer packets are proof if they fill it exactly, or are of the size that the stream had before.
 */
export function packetSizeAt(data: Buffer, at: number, to: number, ending: Ending, formerSize = 0): number {
  if (at + 4 < to && data[at] !== SYNC_BYTE && data[at + 4] !== SYNC_BYTE) return 0;
  let undecided = false;
  for (const size of PACKET_SIZES) {
    let sync = at + syncOffset(size);
    let found = 0;
    for (; found < PROOF_PACKETS && sync < to && data[sync] === SYNC_BYTE; sync += size) found++;
    if (found === PROOF_PACKETS) return size;
    if (sync < to) continue;
    if (ending !== "more" && found > 0 && (to - at) % size === 0) return size;
    if (ending === "end" && to - at >= size && (size === formerSize || found > 1)) return size;
    undecided = true;
  }
  return undecided && ending !== "end" ? UNDECIDED : 0;
}
