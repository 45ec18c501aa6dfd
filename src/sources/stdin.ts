import { fstatSync, read } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import { promisify } from "node:util";
import type { StdinSourceSettings } from "../recipe/settings.js";
import { SharedPipe } from "../system/shared-pipe.js";
import { ByteInput } from "./intake/byte-input.js";
import type { RunSource, SourceContext } from "./source.js";

const STDIN = 0;
const READ_BYTES = 1024 * 1024;

// Not `process.stdin`: that can be read only once, and a reload may start this source again.
export const runStdinSource: RunSource<StdinSourceSettings> = async (context) => {
  const input = await ByteInput.open(context);
  const kind = fstatSync(STDIN);
  const stop = context.signal;
  context.ready();
  if (isatty(STDIN)) return input.read(new ReadStream(STDIN), { stop });
  if (kind.isFIFO() || kind.isSocket()) return input.read(new SharedPipe(STDIN, "read"), { stop });
  return readFile(context, input);
};

async function readFile({ writer, signal }: SourceContext, input: ByteInput): Promise<void> {
  const buffer = Buffer.allocUnsafe(READ_BYTES);
  try {
    for (await writer.room(signal); !signal.aborted; await writer.room(signal)) {
      const { bytesRead } = await promisify(read)(STDIN, buffer, 0, READ_BYTES, null);
      if (bytesRead === 0) return;
      input.take(buffer.subarray(0, bytesRead));
    }
  } finally {
    input.flush();
  }
}
