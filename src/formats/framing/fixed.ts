import type { FrameOutput, Framer } from "./framer.js";

/** Records of one size: bytes, samples or `fixed`. The size is asked for each time, since a file's header can set it. */
export function fixedFramer(output: FrameOutput, recordBytes: () => number): Framer {
  return {
    frame(data, from, to) {
      const size = recordBytes();
      const count = Math.floor((to - from) / size);
      if (count > 0) output.emit(data, from, from + count * size, count, 0);
      return from + count * size;
    },
    save: () => [],
    restore() {},
  };
}
