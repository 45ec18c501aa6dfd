import { extendCrc } from "./checksum.js";
import { readAt, withFile } from "./disk-io.js";
import type { StoredGap } from "./gaps.js";
import type { Block } from "./index-block.js";
import { IndexFile } from "./index-file.js";
import type { SegmentAddress } from "./layout.js";
import { mendTail } from "./mend-tail.js";
import { OpenSegment } from "./open-segment.js";
import { applyBlock, type SealedSegment, type SegmentState } from "./segment.js";
import type { Store } from "./store.js";

/** With neither `open` nor `sealed`, the file is lost. */
export interface Mended {
  state: SegmentState;
  /** Whole again, ready to be continued or sealed. */
  open?: OpenSegment;
  /** It lacked only its catalog entry. */
  sealed?: SealedSegment;
  lastGaps: StoredGap[];
  salvaged?: string;
}

/** How much of the end of a file is checked for what a power cut left unwritten. */
const SUSPECT_BYTES = 256 * 1024 * 1024;

interface Replay {
  state: SegmentState;
  /** The last block that holds. */
  last: Block;
  /** The one after it, whose data is incomplete or wrong. */
  torn?: Block;
  sealed?: SealedSegment;
}

/** Undefined if the segment has no record; its file is then removed. */
export async function mendSegment(
  store: Store,
  address: Pick<SegmentAddress, "id" | "root">,
  stream: string | undefined,
  reopens = false,
): Promise<Mended | undefined> {
  const { disk, layout } = store;
  const indexPath = layout.index(address);
  const indexBytes = (await disk.stat(indexPath))?.bytes ?? 0;
  const read = (data?: DataFile) =>
    withFile(disk, indexPath, "read", (fd) => replay(store, new IndexFile(disk, fd), indexBytes, data));
  const indexed = await read();
  if (!indexed) return undefined;
  const { state, sealed } = indexed;
  const path = layout.open(state);
  const lastGaps = indexed.last.notes.gaps ?? [];
  let file = await disk.stat(path);
  if (sealed && (!file || (state.inPlace && !reopens && file.bytes === sealed.bytes)))
    return { state, sealed, lastGaps };
  if (!file && (await wasRenamed(store, indexed))) {
    await disk.rename(layout.sealed(state), path);
    file = await disk.stat(path);
  }
  if (!file) return state.records > 0 ? { state, lastGaps } : undefined;

  // While the ring lives there was no power cut, and what is incomplete is simply written again.
  const isInRing = state.resume.stream === stream;
  const bodyBytes = Math.max(0, file.bytes - state.headerBytes);
  const suspectFrom = isInRing ? bodyBytes : Math.max(0, bodyBytes - SUSPECT_BYTES);
  const whole = await withFile(disk, path, "read", (fd) => read({ fd, bodyBytes, suspectFrom }));
  if (!whole) return undefined;
  const { head, bytes, notes } = whole.last;
  const open = new OpenSegment(store, whole.state, {
    indexFd: await disk.open(indexPath, "update"),
    dataFd: await disk.open(path, "update"),
    indexBytes: head.at + bytes,
    checkpointAt: head.checkpointAt,
  });
  try {
    const salvaged = isInRing || whole.sealed ? undefined : await mendTail(store, open, whole.torn, file.bytes);
    if (open.state.records === 0) return await open.discard().then(() => undefined);
    await open.trim();
    // Or a power cut could bring back the block that calls it sealed, over a file that has grown since.
    if (whole.sealed && store.isDurable) await disk.sync(open.files.indexFd);
    store.changed(path);
    store.changed(indexPath);
    return { state: open.state, open, lastGaps: notes.gaps ?? [], salvaged };
  } catch (error) {
    await open.close();
    throw error;
  }
}

interface DataFile {
  fd: number;
  bodyBytes: number;
  /** Blocks that end after this body byte are checked against their CRC. */
  suspectFrom: number;
}

/** Applies the index from its last checkpoint before any doubt: to its end, or as far as the data bears it out. */
async function replay(
  store: Store,
  index: IndexFile,
  indexBytes: number,
  data?: DataFile,
): Promise<Replay | undefined> {
  const suspectFrom = data?.suspectFrom ?? Infinity;
  const sure = await index.lastBlock(indexBytes, (head) => head.bodyStart + head.bodyBytes <= suspectFrom);
  const state = sure && (await index.checkpointOf(sure));
  if (!sure || !state) return undefined;
  let last = sure;
  for await (const block of index.blocksFrom(sure.head.checkpointAt)) {
    if (block.notes.sealed) return { state, last, sealed: block.notes.sealed };
    if (data && block.head.at > sure.head.at && !(await holds(store, data.fd, state, block))) {
      return { state, last, torn: block };
    }
    state.info = block.notes.checkpoint?.info ?? state.info;
    applyBlock(state, block);
    last = block;
  }
  return { state, last };
}

async function holds({ disk }: Store, fd: number, state: SegmentState, { head }: Block): Promise<boolean> {
  const body = await readAt(disk, fd, state.headerBytes + head.bodyStart, head.bodyBytes);
  if (body.length < head.bodyBytes) return false;
  return state.checksumKind === "none" || extendCrc(head.crcBefore, body) === head.crcAfter;
}

/** The index's last block was refused or torn, but a file under the final name has this segment's size and data. */
async function wasRenamed(store: Store, { state, last }: Replay): Promise<boolean> {
  const path = store.layout.sealed(state);
  const trailerBytes = ((await store.disk.stat(path))?.bytes ?? -1) - state.headerBytes - state.bodyBytes;
  if (state.records === 0 || trailerBytes < 0 || trailerBytes > (state.facts ? 8 : 0)) return false;
  return withFile(store.disk, path, "read", (fd) => holds(store, fd, state, last));
}
