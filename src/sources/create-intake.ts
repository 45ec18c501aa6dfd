import { Flag } from "../formats/records.js";
import type { Intake } from "./intake.js";
import type { SourceContext } from "./source.js";

/** The intake that a source's settings ask for. `saved` is what an earlier intake's `save` gave. */
export async function createIntake(
  { writer }: SourceContext,
  input: "datagrams" | "bytes",
  _saved?: Uint8Array,
): Promise<Intake> {
  if (writer.info.messages !== (input === "datagrams")) writer.describe({ messages: input === "datagrams" });
  const state = new Uint8Array(0);
  let flags = 0;
  return {
    datagram(data, seconds, nanos, addresses) {
      writer.append(data, 1, seconds, nanos, flags, addresses);
      flags = 0;
    },
    bytes(data, seconds, nanos) {
      if (data.length === 0) return;
      writer.append(data, data.length, seconds, nanos, flags);
      flags = 0;
    },
    mark() {
      flags = Flag.mark;
    },
    gap: (gap) => writer.gap(gap),
    flush() {},
    save: () => state,
    heldBytes: 0,
    unitBytes: input === "bytes" ? 1 : undefined,
  };
}
