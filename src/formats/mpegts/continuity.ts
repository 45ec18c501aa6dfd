import { Adaptation, adaptationFlags, counterOf, hasPayload, NULL_PID, PID_COUNT } from "./packet.js";

const SEEN = 0x10;
const REPEATED = 0x20;

/** Follows the 4-bit counter of every PID. */
export class Continuity {
  /** The latest counter of each PID, with the bits above. */
  private readonly latest = new Uint8Array(PID_COUNT);

  /** False if packets of this PID are missing or out of order. A packet may be sent twice, but not three times. */
  follows(data: Buffer, at: number, pid: number): boolean {
    if (pid === NULL_PID) return true;
    const before = this.latest[pid] ?? 0;
    const counter = counterOf(data, at);
    if (!hasPayload(data, at)) {
      if (adaptationFlags(data, at) & Adaptation.discontinuity) this.latest[pid] = 0;
      return true;
    }
    const step = (counter - before) & 0x0f;
    this.latest[pid] = counter | SEEN | (step === 0 && before !== 0 ? REPEATED : 0);
    if (step === 1 || before === 0 || (step === 0 && !(before & REPEATED))) return true;
    return (adaptationFlags(data, at) & Adaptation.discontinuity) !== 0;
  }

  forget(): void {
    this.latest.fill(0);
  }
}
