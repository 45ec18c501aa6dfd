import { type Ending, type Framer, FramingError } from "../../formats/framing/framer.js";
import { FieldState } from "../../formats/framing/resumable.js";
import { humanCount } from "../../formats/human.js";
import { MAX_RECORD_BYTES } from "../../formats/records.js";
import { PermanentError } from "../../system/errors.js";
import { Carry } from "./carry.js";
import type { IntakeOutput } from "./output.js";

/** Input that does not fit the framing. */
export class RefusedInput extends PermanentError {}

/** A file that was refused would be refused again, but a new connection or a restarted command may do better. */
export function retryable(error: unknown): unknown {
  return error instanceof RefusedInput ? new Error(error.message) : error;
}

/** Feeds a framer with payload, and keeps what it leaves for next time. Without a framer, each payload is a record. */
export class Cutter extends FieldState {
  readonly carry = new Carry();
  /** Payload bytes before the carry, since the byte stream began. */
  protected readonly state = { position: 0 };

  constructor(
    private readonly output: IntakeOutput,
    private readonly framer: Framer | undefined,
    private readonly input: "datagrams" | "bytes",
  ) {
    super();
  }

  take(data: Buffer, from: number, to: number): void {
    const { carry, framer } = this;
    if (carry.length > 0 && this.input === "datagrams" && framer?.standsAlone?.(data, from, to)) {
      this.interrupt(0);
      this.output.beginAgain();
    }
    if (!framer) {
      this.output.emit(data, from, to, 1, 0);
    } else if (carry.length === 0) {
      carry.add(data, this.frame(framer, data, from, to, this.input === "datagrams" ? "datagram" : "more"), to);
    } else {
      carry.add(data, from, to);
      carry.drop(this.frame(framer, carry.data, 0, carry.length, "more"));
    }
  }

  /** The input breaks here, with `lost` datagrams reported if that is known. A partial record is emitted as it is. */
  interrupt(lost: number | null): void {
    const { carry, framer, output } = this;
    if (!framer) return;
    const rest = this.frame(framer, carry.data, 0, carry.length, "end");
    if (rest < carry.length) {
      const size = humanCount(carry.length - rest, "byte");
      output.notice(
        "partial_records",
        1,
        `the input ends or breaks inside a record: a partial one of ${size} was kept`,
      );
      output.emit(carry.data, rest, carry.length, 1, 0);
    }
    this.state.position = lost === null && this.input === "bytes" ? 0 : this.state.position + carry.length - rest;
    carry.drop(carry.length);
    framer.interrupt?.(lost);
  }

  private frame(framer: Framer, data: Buffer, from: number, to: number, ending: Ending): number {
    let rest = to;
    try {
      rest = framer.frame(data, from, to, ending);
    } catch (error) {
      if (!(error instanceof FramingError)) throw error;
      const problem = `at byte ${this.state.position + error.at - from} of the input, ${error.message}`;
      if (this.input === "bytes") {
        this.carry.drop(this.carry.length);
        throw new RefusedInput(`${problem}: check that "framing" fits the data`);
      }
      // Anyone can send a datagram, so a bad one must not end the source.
      this.output.notice("malformed", 1, `${problem}: those bytes were kept as they are`);
      for (let at = error.at; at < to; at += MAX_RECORD_BYTES) {
        this.output.emit(data, at, Math.min(to, at + MAX_RECORD_BYTES), 1, 0);
      }
    }
    this.state.position += rest - from;
    return rest;
  }
}
