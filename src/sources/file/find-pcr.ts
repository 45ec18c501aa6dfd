import { pcrOf } from "../../formats/mpegts/packet.js";
import { packetSizeAt, syncOffset } from "../../formats/mpegts/sync.js";
import type { PayloadFile } from "./data-file.js";
import { JoinedFiles } from "./joined-files.js";
import type { InputFile } from "./open-input.js";

const STEP_BYTES = 256 * 1024;
/** A PCR is due every 100 ms, so this is enough for a gigabit a second. */
const SEARCH_BYTES = 16 * 1024 * 1024;

/** False for a transport stream without a program clock, such as a dump of some of its PIDs. */
export async function hasPcr(files: InputFile<PayloadFile>[]): Promise<boolean> {
  const input = new JoinedFiles(files.map((each) => ({ ...each, from: 0, bytes: each.file.bytes })));
  try {
    for (let position = 0; position < Math.min(input.bytes, SEARCH_BYTES); position += STEP_BYTES) {
      if (holdsPcr(await input.bytesAt(position, STEP_BYTES))) return true;
    }
    return false;
  } finally {
    await input.close();
  }
}

function holdsPcr(data: Buffer): boolean {
  for (let at = 0; at < data.length; ) {
    const size = packetSizeAt(data, at, data.length, "end");
    if (size > 0 && pcrOf(data, at + syncOffset(size)) >= 0) return true;
    at += Math.max(1, size);
  }
  return false;
}
