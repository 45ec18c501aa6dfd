import { type Disk, isDiskFull, isMissing } from "../system/disk.js";
import type { Catalog, Entry } from "./catalog.js";
import { CatalogReader, encodeEntry, newHeader } from "./catalog-lines.js";
import { withFile, writeAll } from "./disk-io.js";
import type { Layout } from "./layout.js";

/** Past this, entries that the disk refuses are not kept one by one: the whole state is written instead. */
const MOST_UNWRITTEN = 10_000;
const ENTRIES_A_WRITE = 1000;
/** Fewer segments are read sooner from the catalog than found by their indexes. */
const SIGNPOSTS_FROM_SEGMENTS = 32;
const LINES_A_SIGNPOST = 32;

/** The writer's catalog. An entry counts at once in memory, and reaches the disk with the next `flush`. */
export class CatalogFile {
  catalog: Catalog;
  header = newHeader();
  bytes = 0;
  wasDamaged = false;
  private lines = 0;
  private linesSinceSignpost = Infinity;
  private unwritten: string[] = [];
  private needsRewrite = true;
  private hasTornTail = false;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly reader: CatalogReader;

  constructor(
    private readonly disk: Disk,
    private readonly layout: Layout,
  ) {
    this.reader = new CatalogReader(disk, layout.catalog);
    this.catalog = this.reader.catalog;
  }

  /** Throws if a newer version wrote it. */
  async load(): Promise<void> {
    const { reader } = this;
    const facts = await this.disk.stat(this.layout.catalog);
    if (!facts) return;
    await withFile(this.disk, this.layout.catalog, "read", (fd) => reader.read(fd));
    this.catalog = reader.catalog;
    this.header = reader.header ?? this.header;
    this.bytes = reader.bytes;
    this.lines = reader.lines;
    this.wasDamaged = reader.damagedLines.length > 0;
    this.needsRewrite = this.wasDamaged || !reader.header;
    this.hasTornTail = facts.bytes > reader.bytes;
  }

  get isSaved(): boolean {
    return !this.needsRewrite && !this.hasTornTail && this.unwritten.length === 0;
  }

  get exists(): boolean {
    return this.bytes > 0;
  }

  add(entry: Entry): void {
    // Only before a segment: as the last line, it would hide the loss of a damaged line before it.
    const isSignpostDue = ++this.linesSinceSignpost >= LINES_A_SIGNPOST && entry.type === "sealed";
    if (isSignpostDue && this.catalog.present.size >= SIGNPOSTS_FROM_SEGMENTS) {
      this.unwritten.push(encodeEntry(this.catalog.signpost()));
      this.linesSinceSignpost = 0;
    }
    this.unwritten.push(encodeEntry(entry));
    this.catalog.apply(entry);
    if (this.unwritten.length <= MOST_UNWRITTEN) return;
    this.unwritten = [];
    this.needsRewrite = true;
  }

  /** The file was deleted. */
  forgetFile(): void {
    this.needsRewrite = true;
    this.bytes = 0;
  }

  /** After a failure, the next call writes the same entries to the same place. */
  flush(isDurable: boolean): Promise<void> {
    const work = this.turn.then(() => this.write(isDurable));
    this.turn = Promise.allSettled([work]).then(() => undefined);
    return work;
  }

  private async write(isDurable: boolean): Promise<void> {
    if (this.isSaved) return;
    if (this.needsRewrite) return this.rewrite();
    try {
      await this.append(isDurable);
      // In proportion to the state, so the cost for each entry stays the same however long the recording.
      if (this.lines > 1.5 * this.catalog.entryCount + 256) await this.rewrite();
    } catch (error) {
      if (isMissing(error)) this.forgetFile();
      // Compaction can wait for room.
      if (!(isDiskFull(error) && this.isSaved)) throw error;
    }
  }

  private async append(isDurable: boolean): Promise<void> {
    const { disk, unwritten } = this;
    const count = unwritten.length;
    const data = Buffer.from(unwritten.join(""));
    await withFile(disk, this.layout.catalog, "update", async (fd) => {
      if (this.hasTornTail) await disk.truncate(fd, this.bytes);
      this.hasTornTail = false;
      await writeAll(disk, fd, [data], this.bytes);
      if (isDurable) await disk.sync(fd);
    });
    unwritten.splice(0, count);
    this.bytes += data.length;
    this.lines += count;
  }

  /** Always synced: a rename that overtook its data would leave no catalog at all. */
  private async rewrite(): Promise<void> {
    const { disk, layout, unwritten } = this;
    const covered = unwritten.length;
    const entries = this.catalog.entries();
    const header = newHeader(this.header.id);
    const draft = `${layout.catalog}.new`;
    let bytes = 0;
    try {
      await withFile(disk, draft, "replace", async (fd) => {
        for (let at = 0; at < entries.length; at += ENTRIES_A_WRITE) {
          const text = entries
            .slice(at, at + ENTRIES_A_WRITE)
            .map(encodeEntry)
            .join("");
          const data = Buffer.from(at === 0 ? `${JSON.stringify(header)}\n${text}` : text);
          await writeAll(disk, fd, [data], bytes);
          bytes += data.length;
        }
        await disk.sync(fd);
      });
      await disk.rename(draft, layout.catalog);
    } catch (error) {
      await disk.remove(draft);
      throw error;
    }
    unwritten.splice(0, covered);
    this.header = header;
    this.bytes = bytes;
    this.lines = entries.length + 1;
    this.needsRewrite = unwritten !== this.unwritten;
    this.hasTornTail = false;
    await disk.syncFolder(layout.books);
  }
}
