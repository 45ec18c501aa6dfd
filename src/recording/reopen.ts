import { mendSegment } from "./mend-segment.js";
import type { OpenSegment } from "./open-segment.js";
import type { SealedSegment, SegmentState } from "./segment.js";
import type { Store } from "./store.js";
import { peekUnsealed } from "./unsealed.js";

/**
 * Takes the last sealed segment back, to append to it. Undefined if its file or index is not as it was left, or
 * `fits` refuses it.
 */
export async function reopenSegment(
  store: Store,
  segment: SealedSegment,
  fits: (state: SegmentState) => boolean,
): Promise<OpenSegment | undefined> {
  const { disk, layout } = store;
  if (!segment.inPlace || (await disk.stat(layout.sealed(segment)))?.bytes !== segment.bytes) return undefined;
  const found = await peekUnsealed(disk, layout, layout.index(segment));
  if (found?.state.records !== segment.records || !fits(found.state)) return undefined;
  store.add({ type: "reopened", id: segment.id });
  try {
    // The catalog lets go first: from then on recovery treats it like any unsealed segment.
    await store.save();
    return (await mendSegment(store, segment, found.state.resume.stream, true))?.open;
  } catch (error) {
    store.add({ type: "sealed", segment });
    throw error;
  }
}
