// Decides how much of the backlog goes into the open segment, and whether the segment ends there. No I/O.
import { Flag, type Records } from "../../formats/records.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { earlierInRun } from "../../recording/record-times.js";
import type { Batch } from "../../stream/stream.js";
import type { Piece, Point } from "./backlog.js";
import type { TimeWindow } from "./time-window.js";

export interface CutRules {
  /** Payload and envelopes that the size limit leaves room for. */
  bodyBytes: number;
  records: number;
  window: TimeWindow | undefined;
  /** The ring's record count at which `ctl rotate` was given. */
  requestedAt: number;
  onGap: boolean;
  onMark: boolean;
  atKeyframe: boolean;
  /** The format cannot hold a gap, so one ends the segment, keyframe or not. */
  endsAtGaps: boolean;
  cutBytes: number;
  envelopeBytes: ((records: Records, run: number) => number) | undefined;
  /** The most that may be kept back to see whether a group of pictures fits. */
  holdBytes: number;
}

/** The segment so far. */
export interface Fill {
  records: number;
  payloadBytes: number;
  bodyBytes: number;
  ringRecord: number;
  /** A rule has asked for a cut, which waits for a keyframe or a whole sample. */
  isDue: boolean;
  mustEnd: boolean;
  hasKeyframe: boolean;
}

export interface WritePlan extends Pick<Fill, "isDue" | "hasKeyframe"> {
  end: Point;
  /** `standby`: the segment ends because what follows is skipped, and not by a rule. */
  cut?: "rotation" | "standby";
}

/** With `isFinal`, nothing is kept back for what may follow. */
export function planWrite(pieces: Piece[], fill: Fill, rules: CutRules, isFinal: boolean): WritePlan {
  return new Cutter({ ...fill }, rules).plan(pieces, isFinal);
}

class Cutter {
  /** The last place at which the segment may end, and the body before it. */
  private legal: (Point & { bodyBytes: number }) | undefined;
  /** The last place at which a write may end. */
  private whole: Point = { piece: 0, record: 0 };

  constructor(
    private readonly fill: Fill,
    private readonly rules: CutRules,
  ) {}

  plan(pieces: Piece[], isFinal: boolean): WritePlan {
    const { fill, rules } = this;
    let info: StreamInfo | undefined;
    for (const [at, piece] of pieces.entries()) {
      const here = { piece: at, record: 0 };
      if (piece.kind === "gap") {
        if (piece.gap.skipped) return this.stopAt(here, "standby");
        fill.isDue ||= fill.records > 0 && rules.onGap;
        fill.mustEnd ||= fill.records > 0 && rules.endsAtGaps && !piece.gap.filled;
        fill.ringRecord = piece.end.records;
        this.whole = { piece: at + 1, record: 0 };
        continue;
      }
      if (fill.mustEnd) return this.stopAt(here, "rotation");
      if (info && piece.info !== info) return this.stopAt(here);
      info = piece.info;
      const cut = this.fitsWhole(piece) ? this.count(piece, at) : this.scan(piece, at);
      if (cut) return this.stopAt(cut, "rotation");
    }
    const end = { piece: pieces.length, record: 0 };
    if (fill.mustEnd || (this.isFull() && !rules.atKeyframe)) return this.stopAt(end, "rotation");
    if (isFinal) return this.stopAt(end);
    const { legal } = this;
    if (rules.atKeyframe && legal && rules.bodyBytes - legal.bodyBytes <= rules.holdBytes) {
      return { end: legal, isDue: false, hasKeyframe: true };
    }
    return this.stopAt(this.whole);
  }

  private stopAt(end: Point, cut?: WritePlan["cut"]): WritePlan {
    return { end, cut, isDue: this.fill.isDue, hasKeyframe: this.fill.hasKeyframe };
  }

  private isFull(): boolean {
    const { fill, rules } = this;
    if (fill.records === 0 || fill.payloadBytes % rules.cutBytes !== 0) return false;
    const isRequested = fill.ringRecord >= rules.requestedAt;
    return fill.isDue || isRequested || fill.records >= rules.records || fill.bodyBytes >= rules.bodyBytes;
  }

  /** The usual case, which needs no look at each run. */
  private fitsWhole(batch: Batch): boolean {
    const { fill, rules } = this;
    if (fill.isDue || rules.cutBytes > 1 || rules.atKeyframe || rules.onMark || rules.envelopeBytes) return false;
    if (fill.bodyBytes + batch.data.length > rules.bodyBytes) return false;
    if (fill.records + batch.records > rules.records || batch.end.records > rules.requestedAt) return false;
    if (!rules.window) return true;
    return batch.info.clock === "arrival" && this.inTime(batch, 0) > 0 && this.inTime(batch, batch.runs - 1) > 0;
  }

  private count(batch: Batch, piece: number): undefined {
    const { fill } = this;
    fill.records += batch.records;
    fill.payloadBytes += batch.data.length;
    fill.bodyBytes += batch.data.length;
    fill.ringRecord = batch.end.records;
    this.whole = { piece: piece + 1, record: 0 };
  }

  private scan(batch: Batch, piece: number): Point | undefined {
    const { fill, rules } = this;
    const pointAt = (record: number) => (record < batch.records ? { piece, record } : { piece: piece + 1, record: 0 });
    // Noted as numbers, since an object for each run would cost too much.
    let [record, legalRecord, legalBody, wholeRecord] = [0, -1, 0, -1];
    for (let run = 0; run < batch.runs; run++) {
      const length = batch.lengthAt(run);
      const count = batch.countAt(run);
      const flags = batch.flagsAt(run);
      const bodyBytes = length + (rules.envelopeBytes ? rules.envelopeBytes(batch, run) : 0);
      const isTooLarge = fill.bodyBytes + bodyBytes > rules.bodyBytes;
      const fitting = Math.min(
        isTooLarge ? this.inSize(batch, run, bodyBytes - length) : count,
        rules.records - fill.records,
        rules.requestedAt - batch.start.records - record,
        fill.records === 0 ? Math.max(1, this.inTime(batch, run)) : this.inTime(batch, run),
      );
      const isKeyframe = (flags & Flag.keyframe) !== 0;
      if (fill.records > 0) {
        if (rules.onMark && flags & Flag.mark) fill.isDue = true;
        const isWhole = rules.cutBytes === 1 || fill.payloadBytes % rules.cutBytes === 0;
        if (isWhole && (!rules.atKeyframe || (isKeyframe && fill.hasKeyframe))) {
          if (fill.isDue || fitting <= 0) return pointAt(record);
          legalRecord = record;
          legalBody = fill.bodyBytes;
        }
      }
      if (fitting < count || fill.isDue) {
        const legal = legalRecord >= 0 ? pointAt(legalRecord) : this.legal;
        if (rules.atKeyframe) {
          if (isTooLarge && legal) return legal;
        } else {
          const within = fill.isDue ? 0 : this.lastWhole(length / count, fitting);
          if (within > 0) return pointAt(record + within);
          if (legal && !fill.isDue) return legal;
          const beyond = this.firstWhole(length / count, count);
          if (beyond <= count) return pointAt(record + beyond);
        }
        fill.isDue = true;
      }
      const whole = rules.cutBytes === 1 ? count : this.lastWhole(length / count, count);
      if (whole > 0) wholeRecord = record + whole;
      if (whole > 0 && whole < count && !rules.atKeyframe) legalRecord = wholeRecord;
      if (isKeyframe) fill.hasKeyframe = true;
      fill.records += count;
      fill.payloadBytes += length;
      fill.bodyBytes += bodyBytes;
      record += count;
    }
    fill.ringRecord = batch.end.records;
    if (legalRecord >= 0) this.legal = { ...pointAt(legalRecord), bodyBytes: legalBody };
    if (wholeRecord >= 0) this.whole = pointAt(wholeRecord);
    return undefined;
  }

  /** How many records of a run that is too large still fit. A datagram is split only if it fits in no file. */
  private inSize(batch: Batch, run: number, envelopeBytes: number): number {
    const { fill, rules } = this;
    const length = batch.lengthAt(run);
    if (length === 0 || (batch.info.messages && fill.records > 0)) return 0;
    return Math.floor(((rules.bodyBytes - fill.bodyBytes - envelopeBytes) * batch.countAt(run)) / length);
  }

  /** How many records of a run lie in the segment's time window. */
  private inTime(batch: Batch, run: number): number {
    const { window } = this.rules;
    if (!window) return Infinity;
    if (batch.secondsAt(run) < window.fromSeconds) return 0;
    return earlierInRun(batch, run, window.untilSeconds, window.untilNanos);
  }

  /** The fewest records, from 1 to `most`, after which the segment holds whole samples. Infinity if there are none. */
  private firstWhole(recordBytes: number, most: number): number {
    const { cutBytes } = this.rules;
    const lacking = cutBytes - (this.fill.payloadBytes % cutBytes);
    if (recordBytes > 0 && lacking % recordBytes === 0)
      return lacking / recordBytes <= most ? lacking / recordBytes : Infinity;
    for (let records = 1; records <= Math.min(most, cutBytes); records++) {
      if ((this.fill.payloadBytes + records * recordBytes) % cutBytes === 0) return records;
    }
    return Infinity;
  }

  /** The most such records, or 0. */
  private lastWhole(recordBytes: number, most: number): number {
    const first = this.firstWhole(recordBytes, most);
    if (first > most) return 0;
    const step = this.rules.cutBytes / greatestDivisor(recordBytes, this.rules.cutBytes);
    return first + Math.floor((most - first) / step) * step;
  }
}

export function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}

/** The place after about `maxBytes` of the pieces, on whole samples. Undefined if they have no such place. */
export function pointWithin(pieces: Piece[], maxBytes: number, payloadBytes: number, cutBytes: number) {
  let bytes = 0;
  for (const [piece, batch] of pieces.entries()) {
    for (let run = 0; batch.kind === "records" && run < batch.runs; run++) {
      const [length, count] = [batch.lengthAt(run), batch.countAt(run)];
      const first = Math.max(0, Math.floor(((maxBytes - bytes) * count) / length));
      for (let record = batch.info.messages && first > 0 ? count : first; record < count; record++) {
        const before = bytes + (record * length) / count;
        if (before > 0 && (payloadBytes + before) % cutBytes === 0)
          return { piece, record: batch.recordsBefore(run) + record };
      }
      bytes += length;
    }
  }
  return undefined;
}
