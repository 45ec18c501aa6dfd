import { humanCount } from "../formats/human.js";
import type { Disk } from "../system/disk.js";
import { withDowntime } from "./gaps.js";
import { recover } from "./recover.js";
import { finishDeleting } from "./remove-segment.js";
import { Store } from "./store.js";

const LOCK_WAIT_MS = 500;

/** Does what the next run would do first. Resolves to what that was, one sentence each. */
export async function repairRecording(dir: string, disk: Disk): Promise<string[]> {
  const store = new Store(dir, disk);
  const repairs: string[] = [];
  try {
    await store.acquire(LOCK_WAIT_MS);
    if (store.file.exists && !store.file.isSaved) repairs.push(`mended ${store.layout.catalog}`);
    const { wasInterrupted, salvaged } = await recover(store, {
      continues: () => false,
      // Whether the recipe has a hook is not known here. Without one, the mark has no effect.
      stamp: { sealedMs: Date.now() - store.catalog.summary.clockShiftMs, hookDue: true },
      onOutcome({ segment, loss }) {
        const [path, records] = [store.layout.sealed(segment), humanCount(segment.records, "record")];
        repairs.push(
          loss ? `${path} was never sealed and is missing: stored a gap of ${records}` : `sealed ${path} (${records})`,
        );
      },
    });
    for (const path of salvaged) repairs.push(`set aside bytes that could not be read as records in ${path}`);
    const { next, end, trailingGaps } = store.catalog.summary;
    if (wasInterrupted && next.id > 0) {
      const gaps = trailingGaps.map((gap) => ({ ...gap, offset: next.offset, record: next.record }));
      withDowntime(gaps, { start: end ?? null, end: null, offset: next.offset, record: next.record });
      store.add({ type: "gaps", gaps });
      repairs.push("stored the downtime as a gap");
    }
    for (const segment of await finishDeleting(store)) {
      repairs.push(`deleted ${store.layout.sealed(segment)}, as retention had begun to`);
    }
    await store.save();
    return repairs;
  } finally {
    await store.release();
  }
}
