import { segmentFormat } from "../formats/segment-formats.js";
import { isDiskFull, isMissing } from "../system/disk.js";
import { crcText } from "./catalog-lines.js";
import { checksumOf, extendCrc, joinCrcs } from "./checksum.js";
import { allFinished, readChunks, withFile, writeAll } from "./disk-io.js";
import type { StoredGap } from "./gaps.js";
import { OPEN_SUFFIX } from "./layout.js";
import { factsOf, headerOf, type OpenSegment } from "./open-segment.js";
import { type SealedSegment, type SegmentState, type StoredFile, sidecarPath, withSuffix } from "./segment.js";
import type { Store } from "./store.js";

export type Stamp = Pick<SealedSegment, "sealedMs" | "hookDue">;

/** `loss` is set if the file vanished before it was sealed. */
export interface SealOutcome {
  segment: SealedSegment;
  loss?: StoredGap;
}

/**
 * Seals segments together, so that they share the folder syncs, and adds them to the catalog, which the caller then
 * saves. After a failure, call it again with the same jobs: each goes on where it stopped.
 */
export async function sealAll(store: Store, jobs: SealJob[], stamp: Stamp): Promise<SealOutcome[]> {
  while (jobs.some(({ outcome }) => !outcome)) {
    const unfinished = jobs.filter(({ outcome }) => !outcome);
    await allFinished(unfinished.map((job) => job.finish(stamp)));
    await store.syncFolders();
    await allFinished(unfinished.map((job) => job.markIndex()));
    for (const job of unfinished) await job.rename();
  }
  await store.syncFolders();
  await allFinished(jobs.map(({ segment }) => segment.close()));
  const outcomes = jobs.flatMap(({ outcome }) => outcome ?? []);
  outcomes.forEach(({ segment, loss }, at) => {
    store.add({ type: loss ? "lost" : "sealed", segment, resume: jobs[at]?.segment.state.resume });
  });
  return outcomes;
}

export class SealJob {
  outcome: SealOutcome | undefined;
  private sealed: SealedSegment | undefined;
  private isRenamed = false;
  private path: string;
  private namesTried = 0;

  /** `isDeleted`: the file under its name is no longer the one that was written. */
  constructor(
    private readonly store: Store,
    readonly segment: OpenSegment,
    private readonly isDeleted = false,
  ) {
    this.path = segment.state.path;
  }

  /** Completes the file and syncs it. */
  async finish(stamp: Stamp): Promise<void> {
    if (this.sealed) return;
    const { store, segment } = this;
    const { disk } = store;
    const { dataFd } = segment.files;
    const state = { ...segment.state, path: this.path };
    const facts = factsOf(state);
    const header = headerOf(state);
    const trailer = (facts && segmentFormat(state.format).trailer?.(facts)) ?? Buffer.alloc(0);
    if (facts) await store.usingReserve(() => writeAll(disk, dataFd, [header], 0));
    await store.usingReserve(() => writeAll(disk, dataFd, [trailer], segment.fileBytes));
    const bytes = segment.fileBytes + trailer.length;
    const file = this.isDeleted ? undefined : await disk.stat(segment.path);
    if (!file) {
      this.outcome = lostOutcome(segment.state, stamp);
      return;
    }
    if (file.bytes > bytes) await disk.truncate(dataFd, bytes);
    const checksum = await this.checksum(header, trailer, bytes);
    const sidecar = await store.usingReserve(() => this.writeSidecar(state));
    if (store.isDurable) await disk.sync(dataFd);
    this.sealed = { ...sealedFrom(state, stamp), bytes, checksum, sidecar, modifiedMs: file.modifiedMs };
  }

  /** From here on, recovery knows that a missing file was taken by a mover, and not lost. */
  async markIndex(): Promise<void> {
    const { store, segment, sealed } = this;
    if (!sealed || this.isRenamed) return;
    try {
      await store.usingReserve(() => segment.writeSeal(sealed));
    } catch (error) {
      // The rename is what lets a mover make room. Recovery also knows a renamed file by its checksum.
      if (!isDiskFull(error)) throw error;
    }
    if (store.isDurable) await store.disk.sync(segment.files.indexFd);
  }

  async rename(): Promise<void> {
    const { store, segment, sealed } = this;
    if (!sealed || this.outcome) return;
    if (!this.isRenamed && !sealed.inPlace) {
      if (await this.isNameTaken(sealed)) return this.chooseAnotherName(sealed);
      try {
        await store.usingReserve(() => store.disk.rename(segment.path, store.layout.sealed(sealed)));
      } catch (error) {
        if (!isMissing(error)) throw error;
        this.outcome = lostOutcome(segment.state, sealed);
        return;
      }
      store.changed(segment.path);
    }
    this.isRenamed = true;
    await store.usingReserve(() => renameSidecar(store, sealed));
    this.outcome = { segment: sealed };
  }

  private async isNameTaken({ path, root, sidecar }: SealedSegment): Promise<boolean> {
    const { disk, layout } = this.store;
    if (await disk.stat(layout.sealed({ path, root }))) return true;
    return sidecar !== undefined && (await disk.stat(layout.sealed({ path: sidecar.path, root }))) !== undefined;
  }

  /** Someone made a file of that name while the segment was open. */
  private async chooseAnotherName({ index, root, sidecar }: SealedSegment): Promise<void> {
    const { disk, layout } = this.store;
    if (sidecar) await disk.remove(layout.open({ path: sidecar.path, root }));
    await disk.truncate(this.segment.files.indexFd, this.segment.files.indexBytes);
    this.path = withSuffix(this.segment.state.path, index, this.namesTried++);
    this.sealed = undefined;
  }

  private async checksum(header: Buffer, trailer: Buffer, bytes: number): Promise<string | undefined> {
    const { state, hash, files } = this.segment;
    if (hash) return `sha256:${hash.copy().digest("hex")}`;
    if (state.checksumKind !== "crc32" || state.foreign) {
      return checksumOf(state.checksumKind, readChunks(this.store.disk, files.dataFd, 0, bytes));
    }
    return `crc32:${crcText(extendCrc(joinCrcs(extendCrc(0, header), state.bodyCrc, state.bodyBytes), trailer))}`;
  }

  private async writeSidecar(state: SegmentState): Promise<StoredFile | undefined> {
    const { store } = this;
    const [facts, path] = [factsOf(state), sidecarPath(state.format, state.path)];
    const content = facts && segmentFormat(state.format).sidecar?.content(facts);
    if (!content || path === undefined) return undefined;
    const draft = store.layout.open({ path, root: state.root });
    await withFile(store.disk, draft, "replace", async (fd) => {
      await writeAll(store.disk, fd, [content], 0);
      if (store.isDurable) await store.disk.sync(fd);
    });
    store.changed(draft);
    return { path, bytes: content.length, checksum: await checksumOf(state.checksumKind, [content]) };
  }
}

export async function renameSidecar(store: Store, { sidecar, root }: SealedSegment): Promise<void> {
  if (!sidecar) return;
  const path = store.layout.sealed({ path: sidecar.path, root });
  if (!(await store.disk.stat(path + OPEN_SUFFIX))) return;
  await store.disk.rename(path + OPEN_SUFFIX, path);
  store.changed(path);
}

export function lostOutcome(state: SegmentState, stamp: Stamp): SealOutcome {
  const { records, payloadBytes: bytes, start, end, offset, firstRecord: record } = state;
  const loss = { reason: "file-missing", records, bytes, start, end, offset, record };
  const gaps = [...state.gaps, loss].sort((a, b) => a.record - b.record);
  return { segment: { ...sealedFrom(state, { sealedMs: stamp.sealedMs }), gaps }, loss };
}

function sealedFrom(state: SegmentState, stamp: Stamp): SealedSegment {
  const { id, index, path, root, inPlace, foreign, format, offset, firstRecord } = state;
  const { headerBytes, payloadBytes, records, recordBytes, start, end, latestMs, gaps } = state;
  return {
    ...{ id, index, path, root, inPlace, foreign, format, offset, firstRecord },
    ...{ bytes: 0, headerBytes, payloadBytes, records, recordBytes, start, end, latestMs, gaps },
    ...{ modifiedMs: 0, ...stamp },
  };
}
