import type { Readable } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import { humanDuration } from "../../formats/human.js";
import { withAnySignal } from "../../system/signals.js";
import { createIntake } from "../create-intake.js";
import type { Intake } from "../intake.js";
import type { SourceContext } from "../source.js";

export interface ReadOptions {
  /** Ends the reading, once what has already arrived is taken in. */
  stop: AbortSignal;
  /** Lets some more in although the sinks have no room, so that a command can write its trailer. */
  hurry?: AbortSignal;
  /** Fails the reading after so long without a byte. */
  silenceMs?: number | undefined;
  /** Called before the first byte is taken. */
  onFirstByte?(): void;
}

/** What a source that is stopping may take beyond its `buffer`: more than a kernel holds for a socket. */
const OVERDRAFT_BYTES = 16 * 1024 * 1024;
/** A checkpoint copies the partial record, so a long one is not saved again for each of its pieces. */
const MAX_RESAVED_BYTES = 256 * 1024;

export function silenceError(who: string, ms: number | undefined): Error {
  return new Error(`${who} sent nothing for ${humanDuration(ms ?? 0)} ("idle_timeout")`);
}

/** A live byte stream on its way into the ring: framed, stamped with its arrival, committed and held to `room`. */
export class ByteInput {
  private constructor(
    private readonly context: SourceContext,
    private readonly intake: Intake,
  ) {}

  static async open(context: SourceContext): Promise<ByteInput> {
    return new ByteInput(context, await createIntake(context, "bytes", context.writer.checkpoint));
  }

  /** For input that cannot go on where a killed process left off: its partial record is kept, with a gap after it. */
  static async openAnew(context: SourceContext, gapReason: string): Promise<ByteInput> {
    const input = await ByteInput.open(context);
    const { intake } = input;
    if (intake.heldBytes > 0) intake.gap({ reason: gapReason, records: null, bytes: null, start: null, end: null });
    if (context.writer.checkpoint) input.flush();
    return input;
  }

  take(data: Buffer): void {
    const { intake } = this;
    const ms = this.context.clock.now();
    const allHeld = intake.heldBytes + data.length;
    intake.bytes(data, Math.floor(ms / 1000), Math.floor((ms % 1000) * 1e6));
    if (allHeld <= MAX_RESAVED_BYTES || intake.heldBytes < allHeld) this.context.writer.commit(intake.save());
  }

  flush(): void {
    this.intake.flush();
    this.context.writer.commit(this.intake.save());
  }

  /** Reads a stream until it ends, fails or is to stop, then destroys it. Nothing that was read is left out. */
  async read(stream: Readable, options: ReadOptions): Promise<void> {
    let first = true;
    const takeSome = () => {
      const data: Buffer | null = stream.read();
      if (data && first) options.onFirstByte?.();
      if (data) this.take(data);
      first &&= !data;
      return data?.length ?? 0;
    };
    try {
      await this.follow(stream, takeSome, options);
      await drain(stream, takeSome);
      if (stream.errored) throw stream.errored;
    } finally {
      stream.destroy();
      // A stream that was never heard from leaves the ring alone, so that a reload to it can still be rolled back.
      if (!first || this.intake.heldBytes > 0) this.flush();
    }
  }

  private async follow(stream: Readable, takeSome: () => number, options: ReadOptions): Promise<void> {
    const { stop, hurry = stop, silenceMs } = options;
    const { writer, clock } = this.context;
    let overdraft = OVERDRAFT_BYTES;
    let wake = (_heard: boolean) => {};
    const hear = () => wake(true);
    stream.on("readable", hear).on("end", hear).on("error", hear).on("close", hear);
    stop.addEventListener("abort", hear);
    try {
      while (!stop.aborted && !stream.readableEnded && !stream.destroyed) {
        const overdrawn = !writer.hasRoom;
        if (overdrawn && !(hurry.aborted && overdraft > 0)) {
          await withAnySignal(hurry.aborted ? [stop] : [hurry, stop], (signal) => writer.room(signal));
          continue;
        }
        const taken = takeSome();
        if (overdrawn) overdraft -= taken;
        if (taken > 0) continue;
        const cancel = silenceMs === undefined ? undefined : clock.after(silenceMs, () => wake(false));
        const heard = await new Promise<boolean>((resolve) => {
          wake = resolve;
        });
        cancel?.();
        if (!heard) stream.destroy(silenceError("the peer", silenceMs));
      }
    } finally {
      stop.removeEventListener("abort", hear);
    }
  }
}

/** Takes what Node and the kernel already hold. Two turns of the event loop have a poll between them. */
async function drain(stream: Readable, takeSome: () => number): Promise<void> {
  for (let bytes = 0, emptyTurns = 0; ; await turn()) {
    const taken = takeSome();
    bytes += taken;
    emptyTurns = taken > 0 ? 0 : emptyTurns + 1;
    if (emptyTurns > 2 || bytes > OVERDRAFT_BYTES || stream.readableEnded) return;
  }
}
