import { Flag, type Gap } from "../../formats/records.js";
import type { RangeSettings } from "../../recipe/settings.js";
import type { StreamWriter } from "../../stream/stream.js";
import { createIntake } from "../create-intake.js";
import type { Intake } from "../intake.js";
import type { SourceContext } from "../source.js";
import { Window, type WindowState } from "../window.js";

/** Cuts stored data into other records than it was stored as. With a range, only those within it are kept. */
export class Reframer {
  private constructor(
    readonly intake: Intake,
    readonly window: Window,
  ) {}

  static async open(
    context: SourceContext,
    input: "datagrams" | "bytes",
    range: RangeSettings,
    saved: { window?: WindowState; intake?: Uint8Array },
  ): Promise<Reframer> {
    const window = new Window(range, context.writer.info, saved.window);
    const writer = windowed(context.writer, window, !range.offset?.value);
    const seen = Object.create(context, { writer: { value: writer } });
    return new Reframer(await createIntake(seen, input, saved.intake), window);
  }
}

function windowed(writer: StreamWriter, window: Window, startsInside: boolean): StreamWriter {
  let holdNext = false;
  const overrides: Partial<StreamWriter> = {
    append(data, count, seconds, nanos, flags, addresses) {
      const hold = holdNext;
      holdNext = false;
      const isFirst = !window.inside;
      if (!window.take(data.length, count, seconds, nanos)) return;
      const { from, to } = window;
      const size = data.length / count;
      const kept = from > 0 ? 0 : isFirst ? flags & ~Flag.sameDatagram : flags;
      if (hold && from === 0) writer.hold();
      const part = to - from === count ? data : data.subarray(from * size, to * size);
      writer.append(part, to - from, seconds, nanos, kept, addresses);
    },
    gap(gap: Gap) {
      if (window.inside || (startsInside && !window.ended)) writer.gap(gap);
    },
    hold() {
      writer.release(0);
      holdNext = true;
    },
    release(flags) {
      holdNext = false;
      writer.release(flags);
    },
    describe: (facts) => writer.describe(facts),
  };
  // An intake calls nothing else that changes the writer.
  return Object.assign(Object.create(writer), overrides);
}
