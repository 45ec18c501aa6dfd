import { humanBytes } from "../human.js";
import { type LengthPrefix, prefixBytes, readPrefix } from "../length-prefix.js";
import { MAX_RECORD_BYTES } from "../records.js";
import { type FrameOutput, type Framer, FramingError } from "./framer.js";

/** A record is as many bytes as the number before it says. The number is left out. */
export function prefixedFramer(output: FrameOutput, prefix: LengthPrefix): Framer {
  const headBytes = prefixBytes(prefix);
  return {
    frame(data, from, to, ending) {
      let at = from;
      while (at + headBytes <= to) {
        const length = readPrefix(data, at, prefix);
        if (length > MAX_RECORD_BYTES) {
          const limit = humanBytes(MAX_RECORD_BYTES);
          throw new FramingError(at, `a ${prefix} prefix announces ${length} bytes, more than the limit of ${limit}`);
        }
        const start = at + headBytes;
        if (start + length > to) return ending === "end" && start < to ? start : at;
        output.emit(data, start, start + length, 1, 0);
        at = start + length;
      }
      return at;
    },
    save: () => [],
    restore() {},
  };
}
