import { constants, createWriteStream, fstatSync, openSync } from "node:fs";
import type { Writable } from "node:stream";
import type { StdoutSinkSettings } from "../recipe/settings.js";
import { codeOf, messageOf } from "../system/errors.js";
import { SharedPipe } from "../system/shared-pipe.js";
import { Delivery } from "./outlet/delivery.js";
import type { OpenSink } from "./sink.js";

const STDOUT = 1;
/** What a pipe holds. Only finished writes count, and a reader that leaves early would let no larger one finish. */
const PIPE_BYTES = 64 * 1024;

/** One for the process and never closed, so that a replacement's writes queue behind those of the sink before it. */
let output: Writable | undefined;

export const openStdoutSink: OpenSink<StdoutSinkSettings> = async (_settings, context) => {
  // A failure also reaches the write that met it.
  output ??= openOutput().on("error", () => {});
  const delivery = new Delivery(context, undefined, output instanceof SharedPipe ? PIPE_BYTES : undefined);
  if (delivery.midWrite) delivery.broke();
  let satisfied = false;
  const done = delivery.run(output).catch((error) => {
    satisfied = ["EPIPE", "ECONNRESET"].includes(codeOf(output?.errored ?? error) ?? "");
    if (!satisfied) throw new Error(`cannot write to standard output: ${messageOf(error)}`, { cause: error });
  });
  return {
    done,
    satisfied: () => satisfied,
    details() {
      const trouble = delivery.stall("the reader of standard output");
      return trouble ? { trouble } : {};
    },
  };
};

/** Not `process.stdout`, whose writes to a file or terminal block the event loop. */
function openOutput(): Writable {
  const kind = fstatSync(STDOUT);
  if (kind.isFIFO()) return new SharedPipe(reopenedPipe() ?? STDOUT, "write");
  if (kind.isSocket()) return new SharedPipe(STDOUT, "write");
  return createWriteStream("", { fd: STDOUT, autoClose: false });
}

/** Linux can open a pipe again for us alone, so that nobody makes it blocking in the middle of a write. */
function reopenedPipe(): number | undefined {
  try {
    return openSync(`/proc/self/fd/${STDOUT}`, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
}
