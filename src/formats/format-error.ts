import { PermanentError } from "../system/errors.js";
import { printable } from "../system/printable.js";

/** A file's content is not what its format allows. */
export class FormatError extends PermanentError {
  constructor(
    readonly byte: number,
    problem: string,
  ) {
    super(`at byte ${byte}: ${problem}`);
  }
}

/** Text from a file, safe and short enough for a message. */
export function quoted(text: string): string {
  const short = text.length > 60 ? `${text.slice(0, 60)}…` : text;
  return `"${printable(short)}"`;
}
