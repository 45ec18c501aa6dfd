import { resolve } from "node:path";
import { countWhile } from "../system/count-while.js";
import { type Disk, isMissing, systemDisk } from "../system/disk.js";
import { withFile } from "./disk-io.js";
import { openRecording, Recording, type Segment } from "./recording.js";
import { endOf } from "./segment.js";

/** After so many guesses by proportion, bisection takes over. */
const GUESSES = 4;

/** For reading a range, in a time that hardly depends on the number of segments. */
export async function openForSeeking(dir: string, disk: Disk = systemDisk): Promise<Recording> {
  const recording = new SparseRecording(resolve(dir), disk);
  return (await recording.listEnds()) ? recording : openRecording(dir, disk);
}

/**
 * Lists the ends of a recording, and other segments when they are asked for, so its `segments`, `gaps` and `totals` are
 * incomplete. Its ends stay where they were, whatever a writer does meanwhile.
 */
class SparseRecording extends Recording {
  private isComplete = false;

  /** False if that takes the whole catalog. */
  async listEnds(): Promise<boolean> {
    const { disk, layout, lines } = this;
    const facts = await disk.stat(layout.catalog);
    const firstId = facts && (await withFile(disk, layout.catalog, "read", (fd) => lines.readTail(fd, facts.bytes)));
    if (firstId === undefined) return false;
    this.listCataloged();
    const lastId = lines.catalog.summary.next.id - 1;
    if (this.allSegments.at(-1)?.id !== lastId && !(await this.listFromIndex(lastId, this.cataloged))) return false;
    if (firstId >= (this.allSegments[0]?.id ?? 0) || !(await this.listFromIndex(firstId, 0))) return false;
    await this.listRest();
    return true;
  }

  override async listAround(isReached: (segment: Segment) => boolean, distance?: (segment: Segment) => number) {
    for (let looks = 0; !this.isComplete; looks++) {
      const at = countWhile(this.allSegments, (segment) => !isReached(segment), this.cataloged);
      const [before, after] = [this.allSegments[at - 1], this.allSegments[at]];
      if (!before || !after || at === this.cataloged) return;
      const areNeighbours = before.id + 1 === after.id;
      if (areNeighbours && endOf(before).record === after.firstRecord) return;
      // Segments are mostly alike, and a reader without a target mostly wants the very next one.
      const guess = distance ? distance(before) / (distance(before) - distance(after)) : 0;
      const share = looks < GUESSES && guess >= 0 ? guess : 0.5;
      const id = Math.min(after.id - 1, before.id + 1 + Math.floor(share * (after.id - before.id)));
      // Only the catalog knows why records or files are missing.
      if (areNeighbours || !(await this.listFromIndex(id, at))) await this.listBetweenEnds();
    }
  }

  private async listFromIndex(id: number, at: number): Promise<boolean> {
    const segment = await this.peek(id);
    if (segment?.state !== "sealed" || !(await this.disk.stat(segment.file))) return false;
    this.allSegments.splice(at, 0, segment);
    this.cataloged++;
    return true;
  }

  private async listBetweenEnds(): Promise<void> {
    const [known, uncataloged] = [this.allSegments.slice(0, this.cataloged), this.allSegments.slice(this.cataloged)];
    const [firstId, lastId] = [known[0]?.id ?? 0, known.at(-1)?.id ?? 0];
    const between = (await this.skippedSegments()).filter(({ id }) => id >= firstId && id <= lastId);
    const byId = new Map([...known, ...between].map((segment) => [segment.id, segment]));
    this.listCataloged([...byId.values()].sort((a, b) => a.id - b.id));
    this.allSegments = this.allSegments.concat(uncataloged);
    this.isComplete = true;
  }

  private async skippedSegments(): Promise<Segment[]> {
    try {
      return this.segmentsOf(
        await withFile(this.disk, this.layout.catalog, "read", (fd) => this.lines.readSkipped(fd)),
      );
    } catch (error) {
      if (isMissing(error)) return [];
      throw error;
    }
  }
}
