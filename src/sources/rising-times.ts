/** Plain JSON, for a checkpoint. Times are whole seconds and nanoseconds. */
export interface RisingTimesState {
  shift: [seconds: number, nanos: number];
  /** The pass so far: its first time as given out, the nanoseconds from there to its latest, and how many rises. */
  pass?: { first: [seconds: number, nanos: number]; spanNanos: number; rises: number; lastNanos: number };
  /** The time at which a new pass must begin. */
  next?: [seconds: number, nanos: number];
}

/** The spacing of passes whose records all share one time. */
const FALLBACK_STEP_NANOS = 1e6;

/** Moves the stored times of each pass of `repeat` to follow those of the pass before, at their usual spacing. */
export class RisingTimes {
  /** The result of the latest `move`. */
  seconds = 0;
  nanos = 0;

  constructor(readonly state: RisingTimesState = { shift: [0, 0] }) {}

  /** Takes the stored time of the next run. `durationNanos` is how long the run lasts, if that is known. */
  move(seconds: number, nanos: number, durationNanos = 0): void {
    const { state } = this;
    if (state.next) {
      state.shift = [state.next[0] - seconds, state.next[1] - nanos];
      state.next = undefined;
    }
    const sum = nanos + state.shift[1];
    const carry = Math.floor(sum / 1e9);
    this.seconds = seconds + state.shift[0] + carry;
    this.nanos = sum - carry * 1e9;

    state.pass ??= { first: [this.seconds, this.nanos], spanNanos: 0, rises: 0, lastNanos: 0 };
    const { pass } = state;
    const sinceFirst = (this.seconds - pass.first[0]) * 1e9 + (this.nanos - pass.first[1]);
    if (sinceFirst < pass.spanNanos) return;
    if (sinceFirst > pass.spanNanos) pass.rises++;
    pass.spanNanos = sinceFirst;
    pass.lastNanos = durationNanos;
  }

  /** The next run starts another pass. */
  nextPass(): void {
    const { pass } = this.state;
    if (!pass) return;
    const step = pass.lastNanos || (pass.rises > 0 ? pass.spanNanos / pass.rises : FALLBACK_STEP_NANOS);
    const nanos = pass.first[1] + Math.round(pass.spanNanos + step);
    this.state.next = [pass.first[0] + Math.floor(nanos / 1e9), nanos % 1e9];
    this.state.pass = undefined;
  }
}
