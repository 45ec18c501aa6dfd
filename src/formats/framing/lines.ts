import { humanBytes } from "../human.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { type Ending, type FrameOutput, type Framer, FramingError } from "./framer.js";
import { FieldState } from "./resumable.js";

const NEWLINE = 0x0a;

/** A record is a line, with its newline. */
export class LineFramer extends FieldState implements Framer {
  /** How much of the unfinished line is known to have no newline, so that a long one is searched only once. */
  protected readonly state = { searchedBytes: 0 };

  constructor(private readonly output: FrameOutput) {
    super();
  }

  frame(data: Buffer, from: number, to: number, ending: Ending): number {
    const text = data.subarray(0, to);
    let start = from;
    let newline = text.indexOf(NEWLINE, from + this.state.searchedBytes);
    this.state.searchedBytes = 0;
    for (; newline >= 0 && newline - start < MAX_RECORD_BYTES; newline = text.indexOf(NEWLINE, start)) {
      this.output.emit(data, start, newline + 1, 1, 0);
      start = newline + 1;
    }
    if (to - start > MAX_RECORD_BYTES) {
      throw new FramingError(start, `a line is longer than the limit of ${humanBytes(MAX_RECORD_BYTES)}`);
    }
    if (ending !== "end") this.state.searchedBytes = to - start;
    return start;
  }
}
