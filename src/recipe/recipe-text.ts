// The one place where a recipe's bytes become text.
import { isUtf8 } from "node:buffer";
import { open } from "node:fs/promises";
import { humanBytes } from "../formats/human.js";
import { codeOf, messageOf } from "../system/errors.js";
import { LIMITS } from "./limits.js";
import { fileError, Problems } from "./problems.js";

const CHUNK_BYTES = 256 * 1024;

export async function readRecipeText(path: string): Promise<string> {
  const bytes = await readAtMost(path, LIMITS.fileBytes + 1).catch((error) => {
    if (codeOf(error) === "ENOENT")
      throw fileError(path, "there is no such file", "check the path, or start one with: takeup init");
    if (codeOf(error) === "EISDIR") throw fileError(path, "this is a folder", "name the recipe file in it");
    throw fileError(path, `the file cannot be read: ${messageOf(error)}`, "check its path and permissions");
  });
  checkSize(path, bytes.length);
  return decode(bytes, path);
}

async function readAtMost(path: string, limit: number): Promise<Buffer> {
  const file = await open(path);
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total < limit; ) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, null);
      if (bytesRead === 0) break;
      chunks.push(buffer.subarray(0, bytesRead));
      total += bytesRead;
    }
    return Buffer.concat(chunks);
  } finally {
    await file.close();
  }
}

function checkSize(path: string, bytes: number): void {
  if (bytes <= LIMITS.fileBytes) return;
  const message = `a recipe may be at most ${humanBytes(LIMITS.fileBytes)}`;
  throw fileError(path, message, "check that this is the recipe, and repeat blocks with each");
}

function decode(bytes: Buffer, path: string): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(0000|....0000)/.test(start)) throw fileError(path, "the file is UTF-32, or not text", "save it as UTF-8");
  // Without a byte-order mark, YAML tells UTF-16 by the zero in its first character.
  const order = /^(fffe|..00)/.test(start) ? "le" : /^(feff|00)/.test(start) ? "be" : undefined;
  if (order && bytes.length % 2 === 0) return (order === "le" ? bytes : bytes.swap16()).toString("utf16le");
  const text = bytes.toString();
  if (isUtf8(bytes)) return text;
  const at = text.indexOf("\uFFFD");
  return new Problems(path, text).fatal(
    "encoding",
    { start: at, end: at + 1 },
    "this byte is not UTF-8",
    "save the file as UTF-8",
  );
}

/** Starts the list of a recipe's problems, with its text made uniform. Throws if it has characters that mislead. */
export function problemsFor(text: string, path: string): Problems {
  checkSize(path, text.length);
  const problems = new Problems(path, text.replace(/^\uFEFF+/, "").replace(/\r*\n|\r/g, "\n"));
  const control = /[^\P{Cc}\t\n]/u.exec(problems.text);
  if (control) {
    const at = { start: control.index, end: control.index + 1 };
    problems.fatal(
      "encoding",
      at,
      `this is the control character ${codePoint(control[0])}`,
      "remove it, and check that the file is a recipe",
    );
  }
  let start = 0;
  for (const line of /\P{ASCII}/u.test(problems.text) ? problems.text.split("\n") : []) {
    checkLookalikes(line, start, problems);
    start += line.length + 1;
  }
  problems.throwIfFailed();
  return problems;
}

/** In comments and quoted text, any character is meant. */
const QUOTED_OR_COMMENT = /(?<![^\s[{,:])(?:"(?:\\.|[^"\\])*"?|'[^']*'?|#.*)/g;
/** Between a number and its unit, any space will do. */
const SPECIAL_SPACE = /[\u200B\u2060\uFEFF]|(?<!\d)[^\P{Zs} ]/u;
const TYPOGRAPHIC_QUOTE = /[“”‘’„](?<=(?:^|[:\-[{,]) *.)/;

/** Finds what word processors and web pages put in the place of spaces and quotes. */
function checkLookalikes(line: string, lineStart: number, problems: Problems): void {
  const bare = line.replace(QUOTED_OR_COMMENT, (skipped) => "_".repeat(skipped.length));
  const report = ({ index }: RegExpExecArray, message: string, hint: string) =>
    problems.error("encoding", { start: lineStart + index, end: lineStart + index + 1 }, message, hint);
  const [space, quote] = [SPECIAL_SPACE.exec(bare), TYPOGRAPHIC_QUOTE.exec(bare)];
  if (quote) report(quote, `${quote[0]} is a typographic quote`, 'write a plain " instead');
  if (space) {
    const kind = /\p{Zs}/u.test(space[0]) ? "a non-breaking or other special space" : "an invisible character";
    report(
      space,
      `this is ${kind} (${codePoint(space[0])})`,
      "type a plain space, or put the value in quotes if it is meant",
    );
  }
}

function codePoint(character: string): string {
  return `U+${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}`;
}
