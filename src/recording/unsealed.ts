import { type Disk, isMissing } from "../system/disk.js";
import { withFile } from "./disk-io.js";
import { IndexFile } from "./index-file.js";
import type { Layout } from "./layout.js";
import { applyBlock, type SealedSegment, type SegmentState } from "./segment.js";

/** A segment that has an index but no catalog entry: open, being sealed, or left by a crash. */
export interface Unsealed {
  state: SegmentState;
  /** Set if only the rename or the catalog entry is outstanding. */
  sealed?: SealedSegment;
}

/** Looks without changing anything. Counts only what has reached the file, since the index is written first. */
export async function peekUnsealed(disk: Disk, layout: Layout, path: string): Promise<Unsealed | undefined> {
  const indexFacts = await disk.stat(path);
  if (!indexFacts) return undefined;
  const peek = async (fd: number) => {
    const index = new IndexFile(disk, fd);
    const first = (await index.blockAt(0))?.notes.checkpoint;
    if (!first) return undefined;
    const file = (await disk.stat(layout.open(first))) ?? (await disk.stat(layout.sealed(first)));
    const bodyBytes = file ? Math.max(0, file.bytes - first.headerBytes) : Infinity;
    const last = await index.lastBlock(indexFacts.bytes, (head) => head.bodyStart + head.bodyBytes <= bodyBytes);
    const state = last && (await index.checkpointOf(last));
    if (!last || !state) return undefined;
    for await (const block of index.blocksFrom(last.head.checkpointAt)) {
      applyBlock(state, block);
      if (block.head.at >= last.head.at) break;
    }
    return { state, sealed: last.notes.sealed };
  };
  try {
    return await withFile(disk, path, "read", peek);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}
