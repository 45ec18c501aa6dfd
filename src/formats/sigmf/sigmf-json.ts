import { messageOf } from "../../system/errors.js";
import { FormatError } from "../format-error.js";

export const MAX_META_BYTES = 16 * 1024 * 1024;

/** Parses UTF-8 JSON, with the byte position in its error. */
export function parseJson(data: Buffer): unknown {
  // A byte-order mark becomes as many spaces as it has bytes, which keeps positions true.
  const text = data.toString().replace(/^\uFEFF/, "   ");
  try {
    return JSON.parse(text);
  } catch {
    const byte = Math.min(data.length, Buffer.byteLength(text.slice(0, goodLength(text))));
    throw new FormatError(byte, byte === data.length ? "the JSON ends too early" : "this is not valid JSON");
  }
}

/** The longest start of the text that more text could make valid. V8 gives a position for only some errors. */
function goodLength(text: string): number {
  let [good, bad] = [0, text.length + 1];
  while (bad - good > 1) {
    const length = Math.floor((good + bad) / 2);
    try {
      JSON.parse(text.slice(0, length));
      good = length;
    } catch (error) {
      const message = messageOf(error);
      const position = Number(/ at position (\d+)(?: \(line.*\))?$/.exec(message)?.[1]);
      if (position < length) return position;
      if (position >= length || message.startsWith("Unexpected end")) good = length;
      else bad = length;
    }
  }
  return good;
}
