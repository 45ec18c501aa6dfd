import { segmentFormat } from "../../formats/segment-formats.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { msOf, parseInstant } from "../../formats/time.js";
import { factsOf } from "../../recording/open-segment.js";
import type { SegmentState } from "../../recording/segment.js";
import type { Piece } from "./backlog.js";
import { type CutRules, greatestDivisor, planWrite, type WritePlan } from "./cutter.js";
import type { SinkParts } from "./sink-parts.js";
import { type TimeWindow, windowFrom } from "./time-window.js";

/** A sidecar lists each stretch between gaps, and has to stay a small file. */
const MOST_STRETCHES = 10_000;
/** How long, and for how many bytes, a cut that is due waits for a keyframe or a whole sample. */
const PATIENCE = { ms: 60_000, bytes: 1024 ** 3 };

/** Applies `rotate` to one segment after another. */
export class Rotation {
  window: TimeWindow | undefined;
  /** The ring's record count at which `ctl rotate` was given. */
  requestedAt = Infinity;
  private state: SegmentState | undefined;
  private previous: TimeWindow | undefined;
  private due: { latestMs: number; payloadBytes: number } | undefined;
  private hasKeyframe = false;
  private hasWarned = false;

  constructor(
    private readonly parts: SinkParts,
    private readonly holdBytes: number,
  ) {}

  plan(state: SegmentState, pieces: Piece[], isFinal: boolean): WritePlan {
    if (state !== this.state) this.begin(state);
    const first = pieces.find((piece) => piece.kind === "records");
    const info = first?.info ?? state.info;
    const rules = this.rules(state, info);
    const { records, payloadBytes, bodyBytes, endsIn } = state;
    const mustEnd = (endsIn === "gap" && rules.endsAtGaps) || this.isOtherStream(state, info);
    const isDue = this.due !== undefined || (endsIn !== undefined && rules.onGap);
    const ringRecord = this.parts.context.cursor.committed.records;
    const fill = { records, payloadBytes, bodyBytes, ringRecord, hasKeyframe: this.hasKeyframe };
    const plan = planWrite(
      pieces,
      { ...fill, isDue: isDue && records > 0, mustEnd: mustEnd && records > 0 },
      rules,
      isFinal,
    );
    if (plan.cut === "rotation" && !rules.atKeyframe) this.warnOfPlainCut(info);
    return plan;
  }

  /** The plan is on disk. */
  wrote({ isDue, hasKeyframe }: WritePlan): void {
    this.hasKeyframe = hasKeyframe;
    if (isDue && this.state) this.due ??= { latestMs: this.state.latestMs, payloadBytes: this.state.payloadBytes };
  }

  /** `ringRecord` is the ring's record count at the cut. */
  ended(ringRecord: number): void {
    if (!this.state) return;
    if (ringRecord >= this.requestedAt) this.requestedAt = Infinity;
    this.previous = this.window;
    this.state = this.window = undefined;
  }

  /** Also after `rotate` was changed. */
  begin(state = this.state): void {
    if (!state) return;
    const { rotate, zone } = this.parts.settings;
    if (state !== this.state) this.hasKeyframe = state.records > 0;
    this.state = state;
    this.due = undefined;
    this.window = windowFrom(parseInstant(state.start) ?? 0n, rotate, zone, this.previous);
  }

  /** How long until the clock ends the segment. 0 or less if it has, also by jumping back. */
  msLeft(nowMs: number): number {
    if (!this.window) return Infinity;
    return nowMs < this.window.fromSeconds * 1000 ? 0 : msOf(this.window.until) - nowMs;
  }

  cutBytes({ format, facts }: SegmentState, info: StreamInfo): number {
    const own = segmentFormat(format).cutBytes(info, facts?.header ?? { keys: {} });
    const stream = info.cutBytes ?? 1;
    return (own * stream) / greatestDivisor(own, stream);
  }

  waitsForKeyframes(info: StreamInfo): boolean {
    return this.parts.settings.rotate.at === "keyframe" && info.keyframes?.found === true;
  }

  private rules(state: SegmentState, info: StreamInfo): CutRules {
    const { rotate, mode } = this.parts.settings;
    const format = segmentFormat(state.format);
    const { due } = this;
    const isOverdue =
      due !== undefined &&
      (Math.abs(state.latestMs - due.latestMs) > PATIENCE.ms || state.payloadBytes - due.payloadBytes > PATIENCE.bytes);
    const hasManyStretches = (state.facts?.stretches.length ?? 0) >= MOST_STRETCHES;
    return {
      bodyBytes: rotate.size === undefined ? Infinity : roomForBody(state, rotate.size),
      records: rotate.records ?? Infinity,
      window: this.window,
      requestedAt: this.requestedAt,
      onGap: rotate.on_gap,
      onMark: rotate.on_mark,
      atKeyframe: this.waitsForKeyframes(info) && !isOverdue,
      endsAtGaps: mode === "segments" && (format.cutsAtGaps || hasManyStretches),
      // A stream that has lost its alignment would otherwise never be cut again.
      cutBytes: isOverdue && info.messages ? 1 : this.cutBytes(state, info),
      envelopeBytes: format.envelope?.bytesBefore,
      holdBytes: this.holdBytes,
    };
  }

  /** One header cannot describe two kinds of samples. */
  private isOtherStream({ facts, format }: SegmentState, info: StreamInfo): boolean {
    if (!facts || facts.info === info || segmentFormat(format).envelope) return false;
    return !hasSameSamples(facts.info, info);
  }

  private warnOfPlainCut({ keyframes }: StreamInfo): void {
    if (this.hasWarned || this.parts.settings.rotate.at !== "keyframe") return;
    if (keyframes?.found && !this.due) return;
    this.hasWarned = true;
    const reason = keyframes?.found ? "none came in time" : (keyframes?.reason ?? "the stream has shown none");
    const message = `cannot cut at keyframes (${reason}): cutting between records`;
    this.parts.context.report("warn", "keyframes.missing", { reason, message });
  }
}

export function hasSameSamples(a: StreamInfo, b: StreamInfo): boolean {
  const shape = ({ samples, sampleBytes, bytesPerSecond }: StreamInfo) =>
    JSON.stringify([samples?.type, samples?.channels, sampleBytes, bytesPerSecond]);
  return shape(a) === shape(b);
}

function roomForBody(state: SegmentState, size: number): number {
  const bytes = Math.max(0, size - state.headerBytes);
  const facts = factsOf(state);
  const trailer = facts && segmentFormat(state.format).trailer?.({ ...facts, payloadBytes: bytes });
  return bytes - (trailer?.length ?? 0);
}
