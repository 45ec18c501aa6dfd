import type { FrameOutput } from "../framing/framer.js";
import { FieldState } from "../framing/resumable.js";
import { Adaptation, adaptationFlags, pcrOf, pidOf, SYNC_BYTE } from "./packet.js";

const TICKS_PER_SECOND = 27e6;
const PCR_RANGE = 2 ** 33 * 300;
/** The standard asks for a PCR every 100 ms. A step far beyond that, or backwards, is a splice and takes no time. */
const USUAL_STEP_TICKS = TICKS_PER_SECOND / 10;
const MAX_STEP_TICKS = 5 * TICKS_PER_SECOND;
/** The clock moves to another program once its own has had no PCR for this long. */
const MAX_SILENT_PACKETS = 50_000;

/** Gives the packets of a file times from its program clock reference. They start at the input's time and never fall. */
export class PcrClock extends FieldState {
  protected readonly state = {
    started: 0,
    startSeconds: 0,
    startNanos: 0,
    pid: -1,
    /** The latest PCR found, which may lie ahead: its value, its packet, its time, and the step that led to it. */
    pcr: 0,
    pcrPacket: -1,
    pcrTicks: 0,
    stepTicks: 0,
    ticksPerPacket: 0,
    /** The latest run: its first packet and its time. */
    packet: 0,
    ticks: 0,
    /** The packet after that run, and the first packet not yet searched for a PCR. */
    nextPacket: 0,
    searchedPacket: 0,
  };

  /** Takes the input's time as the start, and sets the output to the stream's own. */
  enter(output: FrameOutput): void {
    const { state } = this;
    if (!state.started) {
      state.started = 1;
      state.startSeconds = output.seconds;
      state.startNanos = output.nanos;
    }
    this.stamp(output);
  }

  /** Sets the time of a run of `count` packets. `at` is its first sync byte; packets up to `to` are looked ahead to. */
  advance(output: FrameOutput, data: Buffer, at: number, to: number, size: number, count: number): void {
    const { state } = this;
    const packet = state.nextPacket;
    if (packet > state.pcrPacket) {
      if (state.packet < state.pcrPacket) this.moveTo(state.pcrPacket, state.pcrTicks);
      this.findPcr(data, at, to, size);
    }
    const share = (packet - state.packet) / Math.max(1, state.pcrPacket - state.packet);
    if (packet <= state.pcrPacket) this.moveTo(packet, state.ticks + share * (state.pcrTicks - state.ticks));
    // The next PCR is not here yet. Holding data back for it would cost more than a guess that stops short of it.
    else this.moveTo(packet, state.pcrTicks + Math.min(state.stepTicks, this.guessedTicks(packet)));
    state.nextPacket += count;
    this.stamp(output);
  }

  private findPcr(data: Buffer, first: number, to: number, size: number): void {
    const { state } = this;
    let packet = Math.max(state.nextPacket, state.searchedPacket);
    for (let at = first + (packet - state.nextPacket) * size; at + 12 <= to && data[at] === SYNC_BYTE; at += size) {
      const pcr = pcrOf(data, at);
      const pid = pidOf(data, at);
      if (pcr >= 0 && (pid === state.pid || state.pid < 0 || packet - state.pcrPacket > MAX_SILENT_PACKETS)) {
        const step = (pcr - state.pcr + PCR_RANGE) % PCR_RANGE;
        const spliced = pid !== state.pid || adaptationFlags(data, at) & Adaptation.discontinuity;
        if (spliced || step > MAX_STEP_TICKS) state.pcrTicks += Math.min(USUAL_STEP_TICKS, this.guessedTicks(packet));
        else {
          state.pcrTicks += step;
          state.stepTicks = Math.min(USUAL_STEP_TICKS, step);
          state.ticksPerPacket = step / (packet - state.pcrPacket);
        }
        state.pid = pid;
        state.pcr = pcr;
        state.pcrPacket = packet;
        break;
      }
      packet++;
    }
    state.searchedPacket = packet;
  }

  private guessedTicks(packet: number): number {
    return (packet - this.state.pcrPacket) * this.state.ticksPerPacket;
  }

  private moveTo(packet: number, ticks: number): void {
    this.state.packet = packet;
    this.state.ticks = Math.max(this.state.ticks, ticks);
  }

  private stamp(output: FrameOutput): void {
    const { ticks, startSeconds, startNanos } = this.state;
    const seconds = Math.floor(ticks / TICKS_PER_SECOND);
    const nanos = startNanos + Math.round(((ticks - seconds * TICKS_PER_SECOND) * 1e9) / TICKS_PER_SECOND);
    output.seconds = startSeconds + seconds + Math.floor(nanos / 1e9);
    output.nanos = nanos % 1e9;
  }
}
