import { humanCount } from "../../formats/human.js";
import type { RangeSettings } from "../../recipe/settings.js";
import { inBytes, pastTheEnd, roundDown, type Scale, sizeOf } from "./byte-range.js";
import type { PayloadFile } from "./data-file.js";
import { JoinedFiles, type Piece } from "./joined-files.js";
import { type FileContext, type InputFile, warnOfInput } from "./open-input.js";
import { recordStart } from "./record-start.js";

/** Applies `per_file` as far as sizes can. `rest` is what only each file's records can settle. */
export async function cutFiles(
  context: FileContext,
  files: InputFile<PayloadFile>[],
  scale: Scale,
): Promise<{ pieces: Piece[]; rest: RangeSettings }> {
  const range = inBytes(context.settings.per_file ?? {}, scale, "per_file.");
  const offset = range.offset?.unit === "bytes" ? range.offset.value : 0;
  const rest = {
    offset: range.offset?.unit === "bytes" ? undefined : range.offset,
    length: scale.unitBytes ? undefined : range.length,
  };
  checkSizes(context, files, offset, scale);
  const pieces: Piece[] = [];
  for (const input of files) {
    const size = input.file.bytes;
    if (offset >= size) continue;
    const from = offset > 0 ? await firstByte(context, input, offset, scale) : 0;
    const length = scale.unitBytes && range.length ? roundDown(range.length.value, scale.unitBytes) : size;
    pieces.push({ ...input, from, bytes: Math.min(length, size - from) });
  }
  if (context.settings.per_file) warnOfBrokenRecords(context, pieces, scale.unitBytes ?? 1);
  return { pieces, rest };
}

async function firstByte(context: FileContext, input: InputFile<PayloadFile>, offset: number, scale: Scale) {
  // What a raw file has in front is a header that we do not know, and that may have any size.
  if (scale.unitBytes) return input.file.format === "raw" ? offset : roundDown(offset, scale.unitBytes);
  const whole = new JoinedFiles([{ ...input, from: 0, bytes: input.file.bytes }]);
  try {
    return (await recordStart(whole, offset, context.settings.framing)) ?? offset;
  } finally {
    await whole.close();
  }
}

function checkSizes(context: FileContext, files: InputFile<PayloadFile>[], offset: number, scale: Scale): void {
  const short = files.filter(({ file }) => file.bytes < offset).sort((a, b) => b.file.bytes - a.file.bytes);
  const longest = short[0]?.file;
  const asked = context.settings.per_file?.offset;
  if (!longest || !asked) return;
  if (short.length === files.length) {
    const name = files.length > 1 ? `every file, even the longest, ${longest.path}` : longest.path;
    throw pastTheEnd("per_file.offset", asked, name, sizeOf(longest.bytes, scale), scale.info);
  }
  const count = humanCount(short.length, "file");
  warnOfInput(context, `"per_file.offset" is past the end of ${count}, such as ${longest.path}, which give nothing`);
}

/** Fine for files that were cut anywhere, but more often the sign of a wrong header size. */
function warnOfBrokenRecords(context: FileContext, pieces: Piece[], unitBytes: number): void {
  const broken = pieces.slice(0, -1).find(({ bytes }) => bytes % unitBytes !== 0);
  if (!broken) return;
  warnOfInput(
    context,
    `"per_file" leaves ${humanCount(broken.bytes, "byte")} of ${broken.file.path}, which is no whole number of ` +
      `${unitBytes}-byte records: the last one goes on in the next file`,
  );
}
