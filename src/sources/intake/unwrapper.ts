import { FieldState } from "../../formats/framing/resumable.js";
import type { Gap } from "../../formats/records.js";
import { isRtcp, rtpPayloadEnd, rtpPayloadStart, rtpSender, rtpSequence } from "../../formats/rtp.js";
import { readCounter, SequenceTracker, type Verdict } from "../../formats/sequence.js";
import type { DatagramSettings } from "../../recipe/settings.js";
import type { SourceContext } from "../source.js";
import type { Cutter } from "./cutter.js";
import type { IntakeOutput } from "./output.js";

const RTP_COUNTER_BYTES = 2;
/** A reported loss that no hole in the numbers has matched by then was of other datagrams. */
const REPORTED_LIFE_SECONDS = 2;

/** Takes the payload out of datagrams (`rtp`, `skip_bytes`) and accounts for their numbers (`rtp`, `sequence`). */
export class Unwrapper extends FieldState {
  readonly tracker: SequenceTracker;
  protected readonly state = {
    /** Datagrams in gaps that the source reported, whose numbers have yet to be missed; those promised as `filled`. */
    reported: 0,
    promised: 0,
    /** When the first datagram after that report came. */
    reportedSecond: 0,
    /** Of the latest datagram that was kept: the size of those that are filled in. */
    payloadBytes: 0,
    jumped: 0,
  };
  private readonly numbered: boolean;
  private readonly fill: number;
  private zeros = Buffer.alloc(0);

  constructor(
    private readonly context: SourceContext,
    private readonly settings: DatagramSettings,
    private readonly output: IntakeOutput,
    private readonly cutter: Cutter,
  ) {
    super();
    this.numbered = settings.rtp || settings.sequence !== undefined;
    this.fill = settings.sequence?.fill ?? 0;
    this.tracker = new SequenceTracker(settings.sequence?.size ?? RTP_COUNTER_BYTES, this.fill);
  }

  take(data: Buffer, seconds: number, nanos: number, addresses: Uint8Array | undefined): void {
    const { rtp, sequence, skip_bytes } = this.settings;
    const { output, state } = this;
    if (rtp && isRtcp(data)) {
      this.context.count("rtcp", 1);
      return;
    }
    const start = rtp ? rtpPayloadStart(data) : 0;
    const from = start + skip_bytes;
    const to = rtp ? rtpPayloadEnd(data) : data.length;
    if (start < 0 || from > to || (sequence && sequence.offset + sequence.size > data.length)) {
      const fault = rtp && (start < 0 || start > to) ? "is not RTP" : 'is too short for "skip_bytes" or "sequence"';
      output.notice("malformed", 1, `a datagram of ${data.length} bytes ${fault}, and was left out`);
      return;
    }
    output.begin(seconds, nanos, addresses);
    if (this.numbered) {
      const number = sequence ? readCounter(data, sequence.offset, sequence.size, sequence.endian) : rtpSequence(data);
      if (state.reported > 0) this.ageReported(seconds);
      const verdict = this.tracker.take(rtp ? rtpSender(data) : 0, number, state.reported);
      if (verdict !== "next" && !this.keeps(verdict)) return;
      if (this.tracker.missing > 0) this.account(this.tracker.missing, to - from);
      state.jumped = verdict === "jump" || verdict === "new-sender" ? 1 : 0;
      state.payloadBytes = to - from;
    }
    this.cutter.take(data, from, to);
  }

  /** Passes on a loss that the source knows of. Its zeros wait for the next number, which shows their true count. */
  gap(gap: Gap): void {
    const { state } = this;
    const lost = gap.records ?? 0;
    const filled = lost > 0 && state.promised === state.reported && this.canFill(state.reported + lost);
    if (this.numbered) state.reported += lost;
    state.reportedSecond = 0;
    if (filled) state.promised += lost;
    else this.cutter.interrupt(gap.records);
    this.context.writer.gap(filled ? { ...gap, bytes: lost * state.payloadBytes, filled } : gap);
  }

  /** The input ends. Unless it may go on, what comes next has a numbering of its own. */
  flush(mayGoOn: boolean): void {
    this.writeZeros(this.state.promised);
    this.state.promised = 0;
    if (mayGoOn) return;
    Object.assign(this.state, { reported: 0, payloadBytes: 0, jumped: 0 });
    this.tracker.forget();
  }

  /** Counts a datagram that is out of order, and tells whether to record it. */
  private keeps(verdict: Verdict): boolean {
    const { output } = this;
    if (verdict === "late" || verdict === "duplicate") {
      const fate = this.fill > 0 ? "left out, to keep sample positions true" : "kept where it arrived";
      output.notice(verdict, 1, `a ${verdict} datagram was ${fate}`);
      return this.fill === 0;
    }
    if (verdict !== "jump") output.notice("sender_restarts", 1, "the sender started a new numbering");
    // Numbers that never settle get one gap, not one each.
    if (verdict !== "restart" && !this.state.jumped) {
      this.cutter.interrupt(null);
      output.gap({ reason: "sequence-jump", records: null, bytes: null, start: null, end: null });
    }
    return true;
  }

  private account(missing: number, nextBytes: number): void {
    const { state, output } = this;
    const known = Math.min(missing, state.reported);
    const promised = Math.min(missing, state.promised);
    state.reported -= known;
    state.promised -= promised;
    this.writeZeros(promised);
    const records = missing - known;
    if (records === 0) return;

    const filled = known === promised && this.canFill(missing);
    const sized = filled || (this.context.writer.info.sampleBytes !== undefined && nextBytes === state.payloadBytes);
    const gap = { reason: "sequence", records, bytes: sized ? records * state.payloadBytes : null };
    if (!filled) this.cutter.interrupt(records);
    output.gap({ ...gap, start: null, end: null, ...(filled && { filled }) });
    if (filled) this.writeZeros(records);
  }

  /** Zeros come all at once, so more than half a buffer of them would overrun the sinks. */
  private canFill(count: number): boolean {
    const bytes = count * this.state.payloadBytes;
    return count <= this.fill && bytes > 0 && bytes <= this.context.settings.buffer / 2;
  }

  private writeZeros(count: number): void {
    if (count === 0) return;
    const { payloadBytes } = this.state;
    if (this.zeros.length !== payloadBytes) this.zeros = Buffer.alloc(payloadBytes);
    for (let written = 0; written < count; written++) {
      this.cutter.take(this.zeros, 0, payloadBytes);
      this.output.beginAgain();
    }
    this.context.count("filled", count);
  }

  private ageReported(seconds: number): void {
    const { state } = this;
    state.reportedSecond ||= seconds;
    if (Math.abs(seconds - state.reportedSecond) < REPORTED_LIFE_SECONDS) return;
    state.reported = 0;
    state.promised = 0;
  }
}
