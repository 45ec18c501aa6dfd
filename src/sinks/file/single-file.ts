// The modes `append` and `overwrite`, in which a name may belong to a file that is already there.
import { emptySummary } from "../../recording/catalog.js";
import type { OpenSegment } from "../../recording/open-segment.js";
import { finishDeleting, markGone } from "../../recording/remove-segment.js";
import { reopenSegment } from "../../recording/reopen.js";
import { type SealedSegment, type SegmentState, sidecarPath } from "../../recording/segment.js";
import type { Batch } from "../../stream/stream.js";
import { PermanentError } from "../../system/errors.js";
import type { Drafts } from "./drafts.js";
import type { Journal } from "./journal.js";
import { hasSameSamples } from "./rotation.js";
import type { SinkParts } from "./sink-parts.js";

/** Call it only while nothing is being sealed. */
export class SingleFile {
  constructor(
    private readonly parts: SinkParts,
    private readonly journal: Journal,
    private readonly drafts: Drafts,
  ) {}

  /** A new run in `overwrite` deletes what earlier runs wrote under this name, and counts from the start again. */
  async replaceEarlierRuns(batch: Batch): Promise<void> {
    const { store, settings, context } = this.parts;
    const { catalog } = store;
    if (settings.mode !== "overwrite" || this.journal.firstOwnId !== undefined) return;
    const earlier = [...catalog.present.values()].filter((segment) => segment.inPlace && this.names(segment, batch));
    for (const { id } of earlier) store.add({ type: "deleting", id });
    await finishDeleting(store);
    if (catalog.present.size === 0) this.startAgain();
    const firstSegment = catalog.summary.next.id;
    if (context.runId !== undefined) store.add({ type: "run", id: context.runId, firstSegment });
    await store.save();
    this.journal.firstOwnId = firstSegment;
    this.journal.commit();
  }

  /** The last segment, if the batch belongs at the end of its file. */
  async reopenLast(batch: Batch): Promise<OpenSegment | undefined> {
    const { store, settings } = this.parts;
    const last = store.catalog.present.get(store.catalog.summary.next.id - 1);
    if (!last || last.format !== settings.format || !this.names(last, batch)) return undefined;
    return reopenSegment(store, last, ({ facts }) => !facts || hasSameSamples(facts.info, batch.info));
  }

  /** A draft under the plain name, after making way for it. Undefined if that name belongs to a file that must stay. */
  async claim(batch: Batch, id: number, index: number, root: string | undefined): Promise<SegmentState | undefined> {
    const { store, settings } = this.parts;
    const { catalog, disk, layout } = store;
    const path = this.drafts.naming.render(this.drafts.nameRequest(batch, index));
    const state = this.drafts.draft(batch, { id, index, path, root });
    const file = await disk.stat(layout.sealed(state));
    const ours = catalog.hasPath(path) ? [...catalog.present.values()].find((each) => each.path === path) : undefined;
    if (ours && ours.bytes === file?.bytes) {
      if (settings.mode === "append" || ours.id >= (this.journal.firstOwnId ?? Infinity)) return undefined;
      store.add({ type: "deleting", id: ours.id });
      await finishDeleting(store);
    } else if (ours) {
      await markGone(store, [ours]);
    }
    if (settings.mode === "overwrite") {
      for (const each of [path, sidecarPath(settings.format, path)]) {
        if (each !== undefined) await disk.remove(layout.sealed({ path: each, root }));
      }
      return state;
    }
    if (!file) return state;
    if (settings.format !== "raw" && file.bytes > 0) {
      throw new PermanentError(
        `cannot append ${settings.format} to ${layout.sealed(state)}, which takeup did not write as it is now: ` +
          "move it away, or choose another name",
      );
    }
    if (file.bytes > 0) return { ...state, foreign: true, prefix: undefined, headerBytes: file.bytes };
    await disk.remove(layout.sealed(state));
    return state;
  }

  private startAgain(): void {
    const { store } = this.parts;
    const { next, clockShiftMs, spillRoots } = store.catalog.summary;
    const start = { offset: 0, record: 0 };
    this.journal.end = start;
    this.journal.loose = this.journal.loose.map((gap) => ({ ...gap, ...start }));
    store.add({ type: "cleared" });
    store.add({
      type: "summary",
      summary: { ...emptySummary(), next: { id: next.id, ...start }, clockShiftMs, spillRoots },
    });
  }

  /** Whether the recipe's name, for this batch, is that of the segment. */
  private names({ index, offset, path }: SealedSegment, batch: Batch): boolean {
    return this.drafts.naming.render({ ...this.drafts.nameRequest(batch, index), offset }) === path;
  }
}
