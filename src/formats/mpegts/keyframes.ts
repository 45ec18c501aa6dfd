import type { FrameOutput } from "../framing/framer.js";
import { FieldState } from "../framing/resumable.js";
import type { StreamInfo } from "../stream-info.js";
import { Adaptation, adaptationFlags, isScrambled, PACKET_BYTES, payloadStart, startsUnit } from "./packet.js";
import { PictureScanner } from "./picture-scanner.js";
import type { Tables } from "./tables.js";

/** `keyframe`: one starts at this packet. `candidate`: one may, and a later packet will `confirm` or `refute` it. */
export type Finding = "nothing" | "keyframe" | "candidate" | "confirm" | "refute";

const NO_PID = -1;
/** Readers wait while a candidate is open, so it is given up after this many packets of any PID. */
const MAX_CANDIDATE_PACKETS = 2048;
/** Patience, in seconds during which data came, or in packets for a file that has no times. */
const FOR_TABLES = { seconds: 4, packets: 50_000 };
const FOR_KEYFRAME = { seconds: 30, packets: 500_000 };

const REASONS = {
  unwanted: "no sink asked for them",
  noTables: "the stream has no PAT and PMT",
  noVideo: "the stream has no H.264, HEVC or MPEG-2 video",
  scrambled: "the video is scrambled",
  noKeyframe: "no keyframe has come for a long time",
};

/** Finds the keyframes of one video PID, the first to show one, and keeps `info.keyframes` true to the stream. */
export class KeyframeFinder extends FieldState {
  readonly scanner = new PictureScanner();
  protected readonly state = {
    chosenPid: NO_PID,
    candidatePid: NO_PID,
    candidatePackets: 0,
    /** Since the latest keyframe. */
    waitedPackets: 0,
    waitedSeconds: 0,
    second: 0,
  };
  private readonly scrambledPids = new Set<number>();

  constructor(
    private readonly output: FrameOutput,
    private readonly tables: Tables,
    private told: StreamInfo["keyframes"],
  ) {
    super();
  }

  get hasCandidate(): boolean {
    return this.state.candidatePid !== NO_PID;
  }

  /** True if the packet, of a video PID, ends the open candidate before its picture was seen. */
  supersedes(data: Buffer, at: number, pid: number): boolean {
    return pid === this.state.candidatePid && startsUnit(data, at);
  }

  dropCandidate(): void {
    this.state.candidatePid = NO_PID;
  }

  /** Counts a packet of any PID against the open candidate. */
  candidateExpires(): boolean {
    return ++this.state.candidatePackets > MAX_CANDIDATE_PACKETS;
  }

  /** Takes a packet of a video PID. */
  take(data: Buffer, at: number, pid: number, role: number): Finding {
    const { state, scanner } = this;
    if (pid === state.candidatePid) {
      const picture = isScrambled(data, at) ? "other" : scanner.scan(data, payloadStart(data, at), at + PACKET_BYTES);
      if (picture === "unknown") return "nothing";
      this.dropCandidate();
      return picture === "key" ? this.found(pid, "confirm") : "refute";
    }
    if (!startsUnit(data, at) || this.hasCandidate) return "nothing";
    if (state.chosenPid !== NO_PID && state.chosenPid !== pid) return "nothing";
    if (isScrambled(data, at)) return this.foundScrambled(pid);
    if (adaptationFlags(data, at) & Adaptation.randomAccess) return this.found(pid, "keyframe");
    scanner.start(role);
    const picture = scanner.scan(data, payloadStart(data, at), at + PACKET_BYTES);
    if (picture !== "unknown") return picture === "key" ? this.found(pid, "keyframe") : "nothing";
    state.candidatePid = pid;
    state.candidatePackets = 0;
    return "candidate";
  }

  /** Keyframes are promised until the stream shows otherwise, so that sinks wait for the first. */
  setWanted(wanted: boolean): void {
    const unwanted = this.told?.found === false ? this.told.reason === REASONS.unwanted : this.told === undefined;
    if (wanted === !unwanted) return;
    this.restartWait();
    this.tell(wanted ? undefined : REASONS.unwanted);
    if (wanted) this.tablesChanged();
  }

  tablesChanged(): void {
    const { videoPids, complete } = this.tables;
    if (!videoPids.includes(this.state.chosenPid)) this.state.chosenPid = NO_PID;
    if (complete && videoPids.length === 0) this.tell(REASONS.noVideo);
  }

  /** Counts a run against the patience for a keyframe. */
  waited(packets: number, second: number): void {
    const { state, tables } = this;
    state.waitedPackets += packets;
    if (second !== state.second) state.waitedSeconds++;
    state.second = second;
    const patience = tables.videoPids.length > 0 ? FOR_KEYFRAME : FOR_TABLES;
    if (state.waitedSeconds <= patience.seconds && state.waitedPackets <= patience.packets) return;
    this.restartWait();
    // Another program may be in better shape.
    state.chosenPid = NO_PID;
    if (tables.videoPids.length === 0) this.tell(tables.usable ? REASONS.noVideo : REASONS.noTables);
    else this.tell(this.scrambledPids.size > 0 ? REASONS.scrambled : REASONS.noKeyframe);
  }

  private found(pid: number, finding: Finding): Finding {
    this.state.chosenPid = pid;
    this.scrambledPids.delete(pid);
    this.restartWait();
    this.tell(undefined);
    return finding;
  }

  private foundScrambled(pid: number): Finding {
    this.state.chosenPid = NO_PID;
    this.scrambledPids.add(pid);
    if (this.tables.videoPids.every((each) => this.scrambledPids.has(each))) this.tell(REASONS.scrambled);
    return "nothing";
  }

  private restartWait(): void {
    this.state.waitedPackets = 0;
    this.state.waitedSeconds = 0;
  }

  private tell(reason: string | undefined): void {
    const { told } = this;
    if (told && (told.found ? undefined : told.reason) === reason) return;
    this.told = reason === undefined ? { found: true } : { found: false, reason };
    this.output.describe({ keyframes: this.told });
  }
}
