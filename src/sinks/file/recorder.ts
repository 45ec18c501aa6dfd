import { OpenSegment } from "../../recording/open-segment.js";
import type { SegmentState } from "../../recording/segment.js";
import type { Batch } from "../../stream/stream.js";
import { isMissing } from "../../system/disk.js";
import type { Piece } from "./backlog.js";
import { lookEveryMs } from "./cadence.js";
import type { Drafts } from "./drafts.js";
import type { Journal } from "./journal.js";
import type { Sealer } from "./sealer.js";
import { SingleFile } from "./single-file.js";
import type { SinkParts } from "./sink-parts.js";

/** The open file is no longer in its folder. */
export class FileDeletedError extends Error {}

/** Opens segments, writes to them and hands them to the sealer. */
export class Recorder {
  segment: OpenSegment | undefined;
  private next = { id: 0, index: 0 };
  /** The last segment was ended by a rule, so that its file is not appended to. */
  private hasRotated = false;
  private inode: number | undefined;
  private lookedMs = -Infinity;
  private cancelSync: (() => void) | undefined;
  private savedRoots: number | undefined;
  private readonly singleFile: SingleFile;

  constructor(
    private readonly parts: SinkParts,
    private readonly journal: Journal,
    private readonly drafts: Drafts,
    private readonly sealer: Sealer,
  ) {
    this.singleFile = new SingleFile(parts, journal, drafts);
  }

  /** Goes on from the catalog, in a recovered segment if there is one. */
  resume(segment: OpenSegment | undefined): void {
    const { id, index = 0 } = this.parts.store.catalog.summary.next;
    this.next = { id, index: Math.max(index, this.parts.settings.first_index) };
    if (segment) this.adopt(segment);
  }

  /** The state of the segment that the batch goes to: a reopened one, or one that `write` has yet to create. */
  async prepare(batch: Batch, root: string | undefined): Promise<SegmentState> {
    const { drafts, singleFile } = this;
    drafts.check(batch.info);
    if (this.parts.settings.mode !== "segments") {
      await this.sealer.drained();
      await singleFile.replaceEarlierRuns(batch);
      this.resume(this.hasRotated ? undefined : await singleFile.reopenLast(batch));
      const state = this.segment?.state ?? (await singleFile.claim(batch, this.next.id, this.next.index, root));
      if (state) return state;
    }
    const name = await drafts.naming.free(drafts.nameRequest(batch, this.next.index), root);
    return drafts.draft(batch, { id: this.next.id, root, ...name });
  }

  /** Writes and commits. After a failure nothing of the pieces counts as written; call `takeBack`. */
  async write(state: SegmentState, pieces: Piece[], upcoming: () => Buffer[]): Promise<void> {
    const segment = this.segment ?? (await this.create(state));
    await this.checkFile(segment);
    // Once the books have used the reserve, it is made again before data can take its room.
    if (state.root === undefined && !this.parts.store.hasReserve) await this.parts.store.makeReserve();
    const addition = this.journal.describe(state, pieces);
    await segment.append(addition, upcoming);
    this.journal.wrote(state, addition);
    this.syncLater(segment);
  }

  /** Removes what a failed write left. */
  async takeBack(): Promise<void> {
    if (this.segment?.state.records === 0) await this.end(false);
    else await this.segment?.trim();
  }

  /** Ends the open segment, if there is one. Sealing goes on in the background. */
  async end(isRotation: boolean, isDeleted = false): Promise<void> {
    const { segment } = this;
    if (!segment) return;
    this.cancelSync?.();
    this.segment = this.cancelSync = this.inode = undefined;
    if (segment.state.records === 0) return isDeleted ? segment.close() : segment.discard();
    this.hasRotated = isRotation;
    this.next = { id: segment.state.id + 1, index: segment.state.index + 1 };
    this.sealer.push(segment, isDeleted);
  }

  /** Under `sync` with a duration, nothing stays unsynced for longer. There is no timer while nothing is written. */
  syncLater(segment = this.segment): void {
    const { settings, context, troubles } = this.parts;
    if (!segment || this.cancelSync || typeof settings.sync !== "number") return;
    const cancel = context.clock.after(settings.sync, async () => {
      const { bodyBytes } = segment.state;
      try {
        await segment.sync();
        troubles.clear("sync");
      } catch (error) {
        troubles.failed("sync", `sync ${segment.path}`, error);
      }
      if (this.cancelSync !== cancel) return;
      this.cancelSync = undefined;
      if (segment.state.bodyBytes > bodyBytes) this.syncLater();
    });
    this.cancelSync = cancel;
  }

  cancelLaterSync(): void {
    this.cancelSync?.();
    this.cancelSync = undefined;
  }

  private adopt(segment: OpenSegment): OpenSegment {
    this.segment = segment;
    this.next = { id: segment.state.id, index: segment.state.index };
    return segment;
  }

  private async create(state: SegmentState): Promise<OpenSegment> {
    const { store, settings } = this.parts;
    this.savedRoots ??= store.catalog.summary.spillRoots.length;
    // All of them at once, while there is still room to say so.
    for (const root of settings.space.spill_to) {
      if (!store.catalog.summary.spillRoots.includes(root)) store.add({ type: "spill", root });
    }
    try {
      // Recovery must be able to find the segment.
      if (!store.file.exists || store.catalog.summary.spillRoots.length > this.savedRoots) {
        await store.save();
        this.savedRoots = store.catalog.summary.spillRoots.length;
      }
      if (state.root === undefined && settings.require_mount) await store.beforeMaking();
      return this.adopt(await OpenSegment.create(store, state));
    } catch (error) {
      if (isMissing(error) && (await store.remake())) throw new FileDeletedError(`${store.dir} was deleted`);
      throw error;
    }
  }

  private async checkFile(segment: OpenSegment): Promise<void> {
    const { store, context } = this.parts;
    const nowMs = context.clock.monotonic();
    if (segment.state.records === 0 || nowMs - this.lookedMs < lookEveryMs()) return;
    this.lookedMs = nowMs;
    const file = await store.disk.stat(segment.path);
    this.inode ??= file?.inode;
    if (file && file.inode === this.inode) return;
    await this.end(true, true);
    throw new FileDeletedError(`${segment.path} was deleted or moved while it was open`);
  }
}
