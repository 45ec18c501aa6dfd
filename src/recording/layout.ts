import { join } from "node:path";

/** Of the catalog and the indexes together. */
export const FORMAT_VERSION = 1;

export const OPEN_SUFFIX = ".part";

/** Enough to find a segment's files. */
export interface SegmentAddress {
  /** Counts the recording's segments from 0, whatever their `index`. */
  id: number;
  /** The sealed file's path from its root, with forward slashes. */
  path: string;
  /** The `spill_to` folder that holds it. Otherwise its root is the recording's folder. */
  root?: string;
  /** Written under its final name, as in the modes `append` and `overwrite`. */
  inPlace?: boolean;
}

/** Where a recording's files are. */
export class Layout {
  readonly books: string;
  readonly catalog: string;

  constructor(
    readonly dir: string,
    /** Several recordings may spill to one folder, so each has a place of its own there. */
    private readonly recordingId: () => string,
  ) {
    this.books = join(dir, ".takeup");
    this.catalog = join(this.books, "catalog.jsonl");
  }

  indexFolder(root?: string): string {
    return root === undefined ? join(this.books, "index") : join(root, ".takeup", `spill-${this.recordingId()}`);
  }

  index({ id, root }: Pick<SegmentAddress, "id" | "root">): string {
    return join(this.indexFolder(root), `${String(id).padStart(8, "0")}.idx`);
  }

  sealed({ path, root }: Pick<SegmentAddress, "path" | "root">): string {
    return join(root ?? this.dir, path);
  }

  open(segment: Omit<SegmentAddress, "id">): string {
    return this.sealed(segment) + (segment.inPlace ? "" : OPEN_SUFFIX);
  }
}

export function idOfIndex(fileName: string): number | undefined {
  return /^\d+\.idx$/.test(fileName) ? Number.parseInt(fileName, 10) : undefined;
}
