import { FieldState } from "../framing/resumable.js";
import { Role } from "./tables.js";

export type Picture = "key" | "other" | "unknown";

const PES_FIXED_BYTES = 9;
/** What the next bytes are. */
const Step = { search: 0, unitType: 1, seiType: 2, seiSize: 3, seiBody: 4, sliceHeader: 5, pictureHeader: 6 } as const;
const H264 = { slice: 1, idr: 5, sei: 6, sps: 7, recoveryPoint: 6, intraSlice: 2 } as const;
const HEVC = { firstIrap: 16, lastIrap: 21, lastSlice: 31 } as const;
const MPEG2 = { picture: 0x00, sequence: 0xb3, intra: 1 } as const;

/** Reads a PES packet of video up to its first picture, cut anywhere, and tells whether decoding can start there. */
export class PictureScanner extends FieldState {
  protected readonly state = {
    role: 0,
    /** Bytes of the PES header read, and its length once known. */
    headerRead: 0,
    headerBytes: 0,
    zeros: 0,
    step: 0,
    /** A number that is being put together, or the bytes left to skip. */
    value: 0,
    /** 1 after an SPS or a sequence header. */
    hasParameters: 0,
  };

  start(role: number): void {
    const { state } = this;
    state.role = role;
    state.headerRead = 0;
    state.headerBytes = PES_FIXED_BYTES;
    state.zeros = 0;
    state.step = Step.search;
    state.hasParameters = 0;
  }

  scan(data: Buffer, from: number, to: number): Picture {
    const { state } = this;
    let at = from;
    for (; at < to && state.headerRead < state.headerBytes; at++) {
      if (++state.headerRead === PES_FIXED_BYTES) state.headerBytes += data[at] ?? 0;
    }
    for (; at < to; at++) {
      const byte = data[at] ?? 0;
      const afterZeros = state.zeros >= 2;
      state.zeros = byte === 0 ? state.zeros + 1 : 0;
      if (afterZeros && byte === 1) state.step = Step.unitType;
      // A 3 after two zeros is there only to keep data from looking like a start code.
      else if (state.step !== Step.search && !(afterZeros && byte === 3)) {
        const picture = this.read(byte);
        if (picture !== "unknown") return picture;
      }
    }
    return "unknown";
  }

  private read(byte: number): Picture {
    const { state } = this;
    switch (state.step) {
      case Step.unitType:
        state.zeros = 0;
        return this.startUnit(byte);
      case Step.seiType:
        state.value += byte;
        if (byte === 0xff) return "unknown";
        return state.value === H264.recoveryPoint ? "key" : this.expect(Step.seiSize);
      case Step.seiSize:
        state.value += byte;
        if (byte !== 0xff) state.step = state.value === 0 ? Step.seiType : Step.seiBody;
        return "unknown";
      case Step.seiBody:
        return --state.value === 0 ? this.expect(Step.seiType) : "unknown";
      case Step.sliceHeader:
        return isIntraSlice(byte) ? "key" : "other";
      default:
        if (state.value++ === 0) return "unknown";
        return ((byte >> 3) & 7) === MPEG2.intra ? "key" : "other";
    }
  }

  private startUnit(byte: number): Picture {
    const { state } = this;
    if (state.role === Role.hevc) {
      const type = (byte >> 1) & 0x3f;
      if (type > HEVC.lastSlice) return this.expect(Step.search);
      return type >= HEVC.firstIrap && type <= HEVC.lastIrap ? "key" : "other";
    }
    if (state.role === Role.mpeg2) {
      if (byte === MPEG2.sequence) state.hasParameters = 1;
      if (byte !== MPEG2.picture) return this.expect(Step.search);
      return state.hasParameters ? this.expect(Step.pictureHeader) : "other";
    }
    const type = byte & 0x1f;
    if (type === H264.idr) return "key";
    if (type >= H264.slice && type < H264.idr) return state.hasParameters ? this.expect(Step.sliceHeader) : "other";
    if (type === H264.sps) state.hasParameters = 1;
    return this.expect(type === H264.sei ? Step.seiType : Step.search);
  }

  private expect(step: number): Picture {
    this.state.step = step;
    this.state.value = 0;
    return "unknown";
  }
}

/** A picture's first slice starts with a 1 bit (macroblock 0), then its type in Exp-Golomb code, which fits the byte. */
function isIntraSlice(byte: number): boolean {
  const zeros = Math.clz32(byte & 0x7f) - 25;
  if (!(byte & 0x80) || zeros > 3) return false;
  const type = ((byte & 0x7f) >> (6 - 2 * zeros)) - 1;
  return type % 5 === H264.intraSlice;
}
