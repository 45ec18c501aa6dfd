import { dirname } from "node:path";
import { isDiskFull } from "../system/disk.js";
import { checksumOf, kindOf } from "./checksum.js";
import { readChunks, withFile } from "./disk-io.js";
import type { SealedSegment, StoredFile } from "./segment.js";
import type { Store } from "./store.js";

/** Deletes the files of the segments that the catalog marks as `deleting`. Resolves to those that were still there. */
export async function finishDeleting(store: Store): Promise<SealedSegment[]> {
  const segments = [...store.catalog.deleting.values()];
  if (segments.length === 0) return [];
  // The intent is stored first, or a crash would leave the files looking as if someone had taken them.
  await saveIfThereIsRoom(store);
  const deleted: SealedSegment[] = [];
  for (const segment of segments) {
    if (segment.sidecar) await removeOwn(store, segment, segment.sidecar);
    if (await removeOwn(store, segment, segment)) deleted.push(segment);
    await store.disk.remove(store.layout.index(segment));
    await removeEmptyFolders(store, segment);
  }
  await store.syncFolders();
  for (const { id } of segments) store.add({ type: "deleted", id });
  return deleted;
}

/** Lists segments as gone, and frees the room of their indexes. */
export async function markGone(store: Store, segments: SealedSegment[]): Promise<void> {
  if (segments.length === 0) return;
  for (const { id } of segments) store.add({ type: "gone", id });
  await saveIfThereIsRoom(store);
  for (const segment of segments) await store.disk.remove(store.layout.index(segment));
}

export async function saveIfThereIsRoom(store: Store): Promise<void> {
  try {
    await store.save();
  } catch (error) {
    // The entries stay queued. What follows makes the room for them.
    if (!isDiskFull(error)) throw error;
  }
}

/** False for another file that was given the name. A copy of the recording has other times, but the same bytes. */
async function isOwnFile({ disk, layout }: Store, segment: SealedSegment, file: StoredFile): Promise<boolean> {
  const path = layout.sealed({ path: file.path, root: segment.root });
  const facts = await disk.stat(path);
  if (facts?.bytes !== file.bytes) return false;
  if (file === segment && facts.modifiedMs === segment.modifiedMs) return true;
  if (file.checksum === undefined) return file !== segment || Math.abs(facts.modifiedMs - segment.modifiedMs) < 2000;
  const read = (fd: number) => checksumOf(kindOf(file.checksum), readChunks(disk, fd));
  return (await withFile(disk, path, "read", read)) === file.checksum;
}

async function removeOwn(store: Store, segment: SealedSegment, file: StoredFile): Promise<boolean> {
  if (segment.foreign || !(await isOwnFile(store, segment, file))) return false;
  const path = store.layout.sealed({ path: file.path, root: segment.root });
  store.changed(path);
  return store.disk.remove(path);
}

async function removeEmptyFolders({ disk, layout }: Store, { path, root }: SealedSegment): Promise<void> {
  for (let folder = dirname(path); folder !== "."; folder = dirname(folder)) {
    if (!(await disk.removeFolder(layout.sealed({ path: folder, root })))) return;
  }
}
