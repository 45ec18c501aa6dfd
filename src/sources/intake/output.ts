import type { FrameOutput } from "../../formats/framing/framer.js";
import { type Resumable, restoreFields } from "../../formats/framing/resumable.js";
import { Flag, type Gap } from "../../formats/records.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { formatInstant, instantOf } from "../../formats/time.js";
import type { StreamWriter } from "../../stream/stream.js";
import type { SourceContext } from "../source.js";

const NOTICE_INTERVAL_MS = 60_000;

/** Where an intake's records go: the writer, with the time, addresses and flags of the input at hand. */
export class IntakeOutput implements FrameOutput, Resumable {
  seconds = 0;
  nanos = 0;
  private addresses: Uint8Array | undefined;
  /** `seconds` and `nanos` of the latest run, and the flags that the next one gets. */
  private readonly state = { seconds: 0, nanos: 0, flags: 0 };
  private readonly writer: StreamWriter;
  private readonly noticedMs = new Map<string, number>();

  /** `laterFlags` go on each run of a piece of input but the first. */
  constructor(
    private readonly context: SourceContext,
    private readonly laterFlags: number,
  ) {
    this.writer = context.writer;
  }

  /** The next datagram or piece of a byte stream begins. */
  begin(seconds: number, nanos: number, addresses?: Uint8Array): void {
    this.seconds = seconds;
    this.nanos = nanos;
    this.addresses = addresses;
    this.beginAgain();
  }

  /** The next run is no part of the datagram before it, though it shares its time. */
  beginAgain(): void {
    this.state.flags &= Flag.mark;
  }

  /** What follows is left over from earlier input, whose addresses were only lent. */
  beginLeftover(): void {
    this.begin(this.seconds, this.nanos);
  }

  mark(): void {
    this.state.flags |= Flag.mark;
  }

  emit(data: Buffer, from: number, to: number, count: number, flags: number): void {
    const { state, seconds, nanos } = this;
    const run = to - from === data.length ? data : new Uint8Array(data.buffer, data.byteOffset + from, to - from);
    this.writer.append(run, count, seconds, nanos, flags | state.flags, this.addresses);
    state.flags = this.laterFlags;
    state.seconds = seconds;
    state.nanos = nanos;
  }

  hold(): void {
    this.writer.hold();
  }

  release(flags: number): void {
    this.writer.release(flags);
  }

  /** A gap that the input itself shows lies between the latest run and the input at hand. */
  gap(gap: Gap): void {
    const { state } = this;
    const start = state.seconds > 0 ? formatInstant(instantOf(state.seconds, state.nanos)) : null;
    this.beginAgain();
    this.writer.gap({ ...gap, start, end: formatInstant(instantOf(this.seconds, this.nanos)) });
  }

  /** Passes on only what changes, since the ring stores every description. */
  describe(facts: Partial<StreamInfo>): void {
    const { info } = this.writer;
    const names = Object.keys(facts) as (keyof StreamInfo)[];
    if (names.some((name) => JSON.stringify(facts[name]) !== JSON.stringify(info[name]))) this.writer.describe(facts);
  }

  notice(counter: string, amount: number, message: string): void {
    const { context, noticedMs } = this;
    context.count(counter, amount);
    const now = context.clock.monotonic();
    if (now - (noticedMs.get(counter) ?? -Infinity) < NOTICE_INTERVAL_MS) return;
    noticedMs.set(counter, now);
    context.report("warn", "input.irregular", { counter, message });
  }

  save(): number[] {
    return [...Object.values(this.state), this.seconds, this.nanos];
  }

  restore(values: number[]): void {
    [this.seconds = 0, this.nanos = 0] = restoreFields(this.state, values);
  }
}
