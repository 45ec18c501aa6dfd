import { type Resumable, restoreFields } from "./framing/resumable.js";

/**
 * `next`: ahead of all before it, by `missing`. `jump`: too far off to tell what was lost. `restart`: it follows
 * a jump, so the numbering starts anew. `new-sender`: a jump and a restart at once.
 */
export type Verdict = "next" | "late" | "duplicate" | "jump" | "restart" | "new-sender";

/** One sender's numbering. Places count its datagrams without wrapping; `holes` are pairs of first and last place. */
interface Numbering {
  state: { sender: number; highest: number; place: number; afterJump: number };
  holes: number[];
}

/** A double holds 53 bits. The low six bytes of a longer counter give the same differences. */
const MAX_COUNTER_BYTES = 6;
const MAX_SENDERS = 16;
const MAX_HOLES = 32;
/** The limits that RFC 3550 suggests for a 16-bit counter. */
const MAX_DROPOUT = 3000;
const MAX_MISORDER = 100;

export function readCounter(data: Buffer, offset: number, size: number, endian: "big" | "little"): number {
  const bytes = Math.min(size, MAX_COUNTER_BYTES);
  return endian === "big" ? data.readUIntBE(offset + size - bytes, bytes) : data.readUIntLE(offset, bytes);
}

/** Tells lost, late and duplicate datagrams by a counter that wraps around, for each sender. */
export class SequenceTracker implements Resumable {
  /** How many numbers the latest `next` skipped. */
  missing = 0;
  /** The most recent sender first. */
  private numberings: Numbering[] = [];
  private readonly range: number;
  private readonly maxMissing: number;
  private readonly maxBehind: number;

  /** A hole of up to `believedMissing` numbers is taken for loss, if the counter is wide enough. */
  constructor(counterBytes: number, believedMissing = 0) {
    this.range = 256 ** Math.min(counterBytes, MAX_COUNTER_BYTES);
    this.maxMissing = Math.min(this.range / 2, Math.max(MAX_DROPOUT, believedMissing, this.range / 2 ** 8), 2 ** 32);
    this.maxBehind = Math.min(this.range / 4, MAX_MISORDER);
  }

  /** `knownLost` datagrams are known to be lost just before, so a hole of that size is believed, wraps and all. */
  take(sender: number, number: number, knownLost: number): Verdict {
    this.missing = 0;
    const numbering = this.numberingOf(sender);
    if (!numbering) return this.begin(sender, number);
    const { state } = numbering;
    const skipped = this.wrapped(number - state.highest - 1);
    const { afterJump } = state;
    state.afterJump = -1;
    if (skipped === 0) return this.advance(numbering, number, 0);
    if (number === afterJump) {
      this.numberings[0] = this.fresh(sender, number);
      return "restart";
    }

    const beyondKnown = this.wrapped(skipped - knownLost);
    if (beyondKnown <= this.maxMissing) return this.advance(numbering, number, knownLost + beyondKnown);
    if (skipped <= this.maxMissing) return this.advance(numbering, number, skipped);
    const behind = this.range - 1 - skipped;
    if (behind <= MAX_DROPOUT && fillHole(numbering.holes, state.place - behind)) return "late";
    if (behind <= this.maxBehind) return "duplicate";
    if (skipped <= knownLost) return this.advance(numbering, number, skipped);
    state.afterJump = this.wrapped(number + 1);
    return "jump";
  }

  forget(): void {
    this.numberings = [];
  }

  save(): number[] {
    const values: number[] = [];
    for (const { state, holes } of this.numberings) {
      while (holes.length > 0 && (holes[1] ?? 0) < state.place - MAX_DROPOUT) holes.splice(0, 2);
      values.push(...Object.values(state), holes.length, ...holes);
    }
    return values;
  }

  restore(values: number[]): void {
    for (let left = values; left.length > 0; ) {
      const { state } = this.fresh(0, 0);
      const [length = 0, ...rest] = restoreFields(state, left);
      this.numberings.push({ state, holes: rest.slice(0, length) });
      left = rest.slice(length);
    }
  }

  private numberingOf(sender: number): Numbering | undefined {
    const { numberings } = this;
    if (numberings[0]?.state.sender === sender) return numberings[0];
    const index = numberings.findIndex(({ state }) => state.sender === sender);
    if (index < 0) return undefined;
    numberings.unshift(...numberings.splice(index, 1));
    return numberings[0];
  }

  private begin(sender: number, number: number): Verdict {
    const senders = this.numberings.unshift(this.fresh(sender, number));
    if (senders > MAX_SENDERS) this.numberings.pop();
    return senders === 1 ? "next" : "new-sender";
  }

  /** Numbers just before the first were never seen, so they would be late, not duplicates. */
  private fresh(sender: number, highest: number): Numbering {
    return { state: { sender, highest, place: 0, afterJump: -1 }, holes: [-this.maxBehind, -1] };
  }

  private advance({ state, holes }: Numbering, number: number, missing: number): Verdict {
    if (missing > 0) {
      holes.push(state.place + 1, state.place + missing);
      if (holes.length > 2 * MAX_HOLES) holes.splice(0, holes.length - 2 * MAX_HOLES);
    }
    this.missing = missing;
    state.highest = number;
    state.place += missing + 1;
    return "next";
  }

  private wrapped(number: number): number {
    return number - Math.floor(number / this.range) * this.range;
  }
}

/** Takes a place out of the holes, and tells whether it was in one. */
function fillHole(holes: number[], place: number): boolean {
  for (let at = 0; at < holes.length; at += 2) {
    const first = holes[at] ?? 0;
    const last = holes[at + 1] ?? 0;
    if (place < first || place > last) continue;
    holes.splice(at, 2, ...(place > first ? [first, place - 1] : []), ...(place < last ? [place + 1, last] : []));
    return true;
  }
  return false;
}
