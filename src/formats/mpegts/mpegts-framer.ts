import type { Ending, FrameOutput, Framer } from "../framing/framer.js";
import { type Resumable, restoreAll, restoreFields, saveAll } from "../framing/resumable.js";
import { Flag } from "../records.js";
import type { StreamInfo } from "../stream-info.js";
import { Continuity } from "./continuity.js";
import { type Finding, KeyframeFinder } from "./keyframes.js";
import { hasError, pidOf, SYNC_BYTE } from "./packet.js";
import { PcrClock } from "./pcr-clock.js";
import { packetSizeAt, syncOffset, UNDECIDED } from "./sync.js";
import { Role, Tables } from "./tables.js";

export interface MpegtsOptions {
  /** The facts so far. After `restore`, the tables are read back from their `header`. */
  info: StreamInfo;
  /** Asked again for all new input. */
  wantsKeyframes(): boolean;
  /** Take times from the PCR, not from the input. */
  ownTimes: boolean;
}

/** Runs with their own times are as long as a usual datagram, so that a paced replay is smooth. */
const TIMED_RUN_PACKETS = 7;
const MAX_DAMAGE_BYTES = 4096;

/** A record is a transport packet, or bytes between packets. Runs are cut only where a keyframe may start. */
export class MpegtsFramer implements Framer {
  /** `size` stays while sync is lost. `damaged` is 1 from a loss of sync until the next packet. */
  private readonly state = { size: 0, synced: 0, damaged: 0 };
  private readonly continuity = new Continuity();
  private readonly tables = new Tables();
  private readonly finder: KeyframeFinder;
  private readonly clock: PcrClock | undefined;
  private readonly parts: Resumable[];
  private wanted = false;
  /** The run that is being gathered: its flags, and whether it starts with the open candidate. */
  private runFlags = 0;
  private runIsCandidate = false;

  constructor(
    private readonly output: FrameOutput,
    private readonly options: MpegtsOptions,
  ) {
    this.finder = new KeyframeFinder(output, this.tables, options.info.keyframes);
    this.clock = options.ownTimes ? new PcrClock() : undefined;
    this.parts = [this.finder, this.finder.scanner, ...(this.clock ? [this.clock] : [])];
    this.finder.setWanted(options.wantsKeyframes());
  }

  frame(data: Buffer, from: number, to: number, ending: Ending): number {
    const { state, finder } = this;
    this.wanted = this.options.wantsKeyframes();
    finder.setWanted(this.wanted);
    this.clock?.enter(this.output);
    let at = from;
    while (at < to) {
      if (!state.synced) at = this.regainSync(data, at, to, at === from || ending === "end" ? ending : "more");
      if (!state.synced) break;
      at = this.takePackets(data, at, to);
      if (state.synced) break;
    }
    if (finder.hasCandidate && (ending === "end" || !this.wanted)) this.settle(0);
    return at;
  }

  interrupt(lost: number | null): void {
    this.state.synced = 0;
    if (lost === null) this.continuity.forget();
  }

  save(): number[] {
    return [...Object.values(this.state), ...saveAll(this.parts)];
  }

  restore(values: number[]): void {
    restoreAll(this.parts, restoreFields(this.state, values));
    const header = Buffer.from(this.options.info.header ?? "", "base64");
    const { size } = this.state;
    if (size === 0 || header.length % size !== 0) return;
    for (let at = syncOffset(size); at < header.length; at += size) {
      this.tables.take(header, at, pidOf(header, at), size);
    }
  }

  /** Emits the bytes before the next packet as records of their own. Returns where it got to. */
  private regainSync(data: Buffer, from: number, to: number, ending: Ending): number {
    const { state } = this;
    let start = from;
    for (let at = from; ; at++) {
      // That a datagram ends in step with a sync byte is proof only if it also starts with it.
      const size = packetSizeAt(data, at, to, at === from || ending === "end" ? ending : "more", state.size);
      if (size === UNDECIDED) return start;
      if (at > start && (size > 0 || at === to || at - start === MAX_DAMAGE_BYTES)) {
        this.emitDamage(data, start, at);
        start = at;
      }
      if (size > 0) Object.assign(state, { size, synced: 1, damaged: 0 });
      if (size > 0 || at === to) return at;
    }
  }

  private emitDamage(data: Buffer, from: number, to: number): void {
    if (!this.state.damaged) {
      this.output.notice("sync_losses", 1, "bytes that are no MPEG-TS packets were kept as records of their own");
    }
    this.state.damaged = 1;
    if (this.finder.hasCandidate) this.settle(0);
    this.output.emit(data, from, to, 1, 0);
    if (this.wanted) this.finder.waited(Math.ceil((to - from) / 188), this.output.seconds);
  }

  /** Emits packets for as long as they are whole and in step. Returns where it got to. */
  private takePackets(data: Buffer, from: number, to: number): number {
    const { size } = this.state;
    const { finder, continuity } = this;
    const { roles } = this.tables;
    const offset = syncOffset(size);
    const longestRun = this.clock ? TIMED_RUN_PACKETS * size : to - from;
    let runStart = from;
    let start = from;
    for (; start + size <= to; start += size) {
      const at = start + offset;
      if (data[at] !== SYNC_BYTE) {
        this.state.synced = 0;
        break;
      }
      if (start - runStart >= longestRun) runStart = this.emitRun(data, runStart, start, to);
      if (finder.hasCandidate && finder.candidateExpires()) this.settle(0);
      if (hasError(data, at)) continue;
      const pid = pidOf(data, at);
      if (!continuity.follows(data, at, pid)) {
        this.output.notice("continuity_errors", 1, `MPEG-TS packets of PID ${pid} are missing or out of order`);
      }
      const role = roles[pid] ?? Role.none;
      if (role === Role.table) {
        if (this.tables.take(data, at, pid, size)) {
          // A keyframe before the change belongs to the tables before it.
          if (this.runFlags || this.runIsCandidate) runStart = this.emitRun(data, runStart, start, to);
          this.describeTables();
        }
      } else if (role !== Role.none && this.wanted) {
        if (finder.supersedes(data, at, pid)) this.settle(0);
        const finding = finder.take(data, at, pid, role);
        if (finding === "keyframe" || finding === "candidate") runStart = this.emitRun(data, runStart, start, to);
        if (finding !== "nothing") this.note(finding);
      }
    }
    return this.emitRun(data, runStart, start, to);
  }

  private note(finding: Finding): void {
    if (finding === "keyframe") this.runFlags = Flag.keyframe;
    else if (finding === "candidate") this.runIsCandidate = true;
    else this.settle(finding === "confirm" ? Flag.keyframe : 0);
  }

  /** Gives the candidate its flags. Only one whose run is already out has made readers wait. */
  private settle(flags: number): void {
    this.finder.dropCandidate();
    if (this.runIsCandidate) this.runFlags = flags;
    else this.output.release(flags);
    this.runIsCandidate = false;
  }

  private emitRun(data: Buffer, from: number, end: number, to: number): number {
    if (end === from) return end;
    const { output } = this;
    const { size } = this.state;
    const count = (end - from) / size;
    this.clock?.advance(output, data, from + syncOffset(size), to, size, count);
    if (this.runIsCandidate) output.hold();
    output.emit(data, from, end, count, this.runFlags);
    this.runFlags = 0;
    this.runIsCandidate = false;
    if (this.wanted) this.finder.waited(count, output.seconds);
    return end;
  }

  private describeTables(): void {
    if (this.tables.usable) this.output.describe({ header: this.tables.header.toString("base64") });
    if (this.wanted) this.finder.tablesChanged();
  }
}
