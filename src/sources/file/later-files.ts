import { countWhile } from "../../system/count-while.js";
import { compareListed, type ListedFile } from "./list-files.js";
import type { InputFile } from "./open-input.js";

/** The files that a pass has yet to begin. A sum, since a list of names would be too long for every commit. */
export interface Later {
  last: ListedFile;
  bytes: number;
}

/** Tells after a restart whether input that lay ahead has gone. */
export class LaterFiles {
  readonly #bytesBefore = [0];

  constructor(private readonly files: readonly InputFile[]) {
    for (const { file } of files) this.#bytesBefore.push((this.#bytesBefore.at(-1) ?? 0) + file.bytes);
  }

  after(current: ListedFile): Later | undefined {
    const last = this.files.at(-1)?.listed;
    return last && { last, bytes: this.#bytesUpTo(last) - this.#bytesUpTo(current) };
  }

  /** How much less there is than when `after` gave `later`. */
  missingBytes(current: ListedFile, later: Later): number {
    return Math.max(0, later.bytes - Math.max(0, this.#bytesUpTo(later.last) - this.#bytesUpTo(current)));
  }

  #bytesUpTo(last: ListedFile): number {
    return this.#bytesBefore[countWhile(this.files, ({ listed }) => compareListed(listed, last) <= 0)] ?? 0;
  }
}
