// Brings a recording back to a whole state after a kill or a power cut.

import { type StoredGap, UNSYNCED } from "./gaps.js";
import { idOfIndex, type SegmentAddress } from "./layout.js";
import { type Mended, mendSegment } from "./mend-segment.js";
import type { OpenSegment } from "./open-segment.js";
import { lostOutcome, renameSidecar, SealJob, type SealOutcome, type Stamp, sealAll } from "./seal.js";
import type { SealedSegment, SegmentState } from "./segment.js";
import type { Store } from "./store.js";
import { peekUnsealed } from "./unsealed.js";

export interface RecoveryOptions {
  /** The id of the ring at hand. It still holds whatever a killed writer had not finished. */
  stream?: string;
  /** Whether the writer will go on in the last segment. Otherwise it is sealed. */
  continues(state: SegmentState): boolean;
  stamp: Stamp;
  onOutcome(outcome: SealOutcome): void;
}

export interface Recovery {
  /** The last writer did not close the recording. */
  wasInterrupted: boolean;
  open?: OpenSegment;
  /** The gaps of the last block on disk, which the killed writer may not have committed. */
  lastGaps: StoredGap[];
  /** Files with bytes that no record could be made of. */
  salvaged: string[];
}

type IndexAddress = Pick<SegmentAddress, "id" | "root">;

/** It can be stopped at any point and run again. The caller saves the catalog. */
export async function recover(store: Store, options: RecoveryOptions): Promise<Recovery> {
  const { catalog, disk, layout } = store;
  const recovery: Recovery = { wasInterrupted: false, lastGaps: [], salvaged: [] };
  const indexes = await unlistedIndexes(store);
  for (const address of indexes) {
    if (catalog.absent.has(address.id) || address.id < catalog.summary.next.id) {
      await relistOrRemove(store, address);
      continue;
    }
    recovery.wasInterrupted = true;
    const mended = await mendSegment(store, address, options.stream);
    if (!mended) {
      await disk.remove(layout.index(address));
      continue;
    }
    recovery.lastGaps = mended.lastGaps;
    if (mended.salvaged) recovery.salvaged.push(mended.salvaged);
    if (mended.open && address === indexes.at(-1) && options.continues(mended.state)) recovery.open = mended.open;
    else for (const outcome of await settle(store, mended, options.stamp)) options.onOutcome(outcome);
  }
  return recovery;
}

async function unlistedIndexes({ catalog, disk, layout }: Store): Promise<IndexAddress[]> {
  const found: IndexAddress[] = [];
  for (const root of [undefined, ...catalog.summary.spillRoots]) {
    for (const name of await disk.list(layout.indexFolder(root))) {
      const id = idOfIndex(name);
      if (id !== undefined && !catalog.present.has(id) && !catalog.deleting.has(id)) found.push({ id, root });
    }
  }
  return found.sort((a, b) => a.id - b.id);
}

/** An index whose segment is not listed: its line in the catalog was damaged, or its file is gone. */
async function relistOrRemove(store: Store, address: IndexAddress): Promise<void> {
  const { catalog, disk, layout } = store;
  const path = layout.index(address);
  const segment = catalog.absent.has(address.id) ? undefined : (await peekUnsealed(disk, layout, path))?.sealed;
  if (segment && (await disk.stat(layout.sealed(segment)))?.bytes === segment.bytes) {
    store.add({ type: "sealed", segment });
  } else {
    await disk.remove(path);
  }
}

async function settle(store: Store, { state, open, sealed }: Mended, stamp: Stamp): Promise<SealOutcome[]> {
  noteHole(store, sealed ?? state);
  if (open) return sealAll(store, [new SealJob(store, open)], stamp).finally(() => open.close());
  const outcome = sealed ? { segment: sealed } : lostOutcome(state, stamp);
  if (sealed) await renameSidecar(store, sealed);
  store.changed(store.layout.sealed(state));
  await store.syncFolders();
  store.add({ type: sealed ? "sealed" : "lost", segment: outcome.segment, resume: state.resume });
  return [outcome];
}

/** A power cut can take the end of one unsealed segment and spare the next. */
function noteHole({ catalog }: Store, segment: SegmentState | SealedSegment): void {
  const { next, end = null } = catalog.summary;
  if (segment.firstRecord <= next.record) return;
  const [records, bytes] = [segment.firstRecord - next.record, segment.offset - next.offset];
  const { offset, record } = next;
  segment.gaps.unshift({ reason: UNSYNCED, records, bytes, start: end, end: segment.start, offset, record });
}
