import { type Resumable, restoreAll, saveAll } from "../formats/framing/resumable.js";
import { Flag } from "../formats/records.js";
import { chooseFramer, hasLengthPrefix, unitBytes } from "./intake/choose-framer.js";
import { Cutter } from "./intake/cutter.js";
import { IntakeOutput } from "./intake/output.js";
import { Unwrapper } from "./intake/unwrapper.js";
import type { Intake } from "./intake.js";
import type { SourceContext } from "./source.js";

const NO_STATE = new Uint8Array(0);

/** The intake that a source's settings ask for. `saved` is what an earlier intake's `save` gave. */
export async function createIntake(
  context: SourceContext,
  input: "datagrams" | "bytes",
  saved?: Uint8Array,
): Promise<Intake> {
  const { settings, writer } = context;
  // Records that have lost their prefixes cannot be joined into their datagram again.
  const output = new IntakeOutput(context, input === "datagrams" && !hasLengthPrefix(context) ? Flag.sameDatagram : 0);
  const framer = await chooseFramer(context, input, output);
  const cutter = new Cutter(output, framer, input);
  const wrapped = "rtp" in settings && (settings.rtp || settings.sequence !== undefined || settings.skip_bytes > 0);
  const unwrapper = wrapped && input === "datagrams" ? new Unwrapper(context, settings, output, cutter) : undefined;
  if (!framer && !unwrapper) return plainDatagrams(context, saved);

  const parts: Resumable[] = [output, cutter];
  if (framer) parts.push(framer);
  if (unwrapper) parts.push(unwrapper, unwrapper.tracker);
  if (saved?.length) restoreAll(parts, cutter.carry.restore(saved));

  const take = (data: Buffer, seconds: number, nanos: number, addresses?: Uint8Array) => {
    output.begin(seconds, nanos, addresses);
    cutter.take(data, 0, data.length);
  };
  return {
    datagram: unwrapper ? (data, seconds, nanos, addresses) => unwrapper.take(data, seconds, nanos, addresses) : take,
    bytes: take,
    mark: () => output.mark(),
    gap(gap) {
      output.beginLeftover();
      if (unwrapper) return unwrapper.gap(gap);
      cutter.interrupt(gap.records);
      writer.gap(gap);
    },
    flush(options) {
      output.beginLeftover();
      unwrapper?.flush(options?.mayGoOn ?? false);
      cutter.interrupt(null);
    },
    save: () => cutter.carry.checkpoint(saveAll(parts)),
    get heldBytes() {
      return cutter.carry.length;
    },
    get unitBytes() {
      return input === "bytes" ? unitBytes(context) : undefined;
    },
  };
}

/** The fastest path, at a million calls a second: nothing stands between a datagram and the ring. */
function plainDatagrams({ writer }: SourceContext, saved: Uint8Array | undefined): Intake {
  let flags = saved?.length === 1 ? Flag.mark : 0;
  const datagram: Intake["datagram"] = (data, seconds, nanos, addresses) => {
    writer.append(data, 1, seconds, nanos, flags, addresses);
    flags = 0;
  };
  const datagrams: Intake["datagrams"] = (data, count, times) => {
    writer.appendEach?.(data, count, times, flags);
    flags = 0;
  };
  return {
    datagram,
    datagrams: writer.appendEach && datagrams,
    bytes: datagram,
    mark() {
      flags = Flag.mark;
    },
    gap: (gap) => writer.gap(gap),
    flush() {},
    save: () => (flags === 0 ? NO_STATE : Uint8Array.of(flags)),
    heldBytes: 0,
    unitBytes: undefined,
  };
}
