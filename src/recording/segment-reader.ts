import { segmentFormat } from "../formats/segment-formats.js";
import type { StreamInfo } from "../formats/stream-info.js";
import { type Instant, msOf } from "../formats/time.js";
import { type Disk, isMissing } from "../system/disk.js";
import { PermanentError } from "../system/errors.js";
import { extendCrc } from "./checksum.js";
import { readAt } from "./disk-io.js";
import type { StoredGap } from "./gaps.js";
import type { Block, BlockHead } from "./index-block.js";
import { IndexFile } from "./index-file.js";
import { decodeRuns } from "./index-runs.js";
import type { Layout } from "./layout.js";
import type { Segment } from "./recording.js";
import type { SegmentState } from "./segment.js";
import { type Place, StoredRecords, unwrap } from "./stored-records.js";

export type Target = { offset: number } | { record: number } | { time: Instant };

/** A file differs from what was written. */
export class DamageError extends PermanentError {}

interface Files {
  disk: Disk;
  layout: Layout;
}

/** Reads one segment, block by block. */
export class SegmentReader {
  info: StreamInfo;
  /** Records of the segment that `next` has passed. */
  recordsRead = 0;
  private at = 0;
  private checkpointAt = 0;
  private dataFd: number | undefined;

  private constructor(
    private readonly files: Files,
    readonly segment: Segment,
    private readonly index: IndexFile,
    private readonly first: SegmentState,
  ) {
    this.info = first.info;
  }

  /** Undefined if the index is missing, or damaged from its first block. */
  static async open(files: Files, segment: Segment): Promise<SegmentReader | undefined> {
    const fd = await openIfThere(files.disk, files.layout.index(segment));
    if (fd === undefined) return undefined;
    const index = new IndexFile(files.disk, fd);
    let first: SegmentState | undefined;
    try {
      first = (await index.blockAt(0))?.notes.checkpoint;
    } finally {
      if (!first) await files.disk.close(fd);
    }
    return first && new SegmentReader(files, segment, index, first);
  }

  /** Tells whether the data file is there. It may be renamed at any moment, so both of its names are tried. */
  async openData(): Promise<boolean> {
    const { disk, layout } = this.files;
    if (this.segment.state === "open") this.dataFd = await openIfThere(disk, layout.open(this.segment));
    this.dataFd ??= await openIfThere(disk, layout.sealed(this.segment));
    return this.dataFd !== undefined;
  }

  /** Undefined if the target lies past this segment. Reads no payload. */
  async locate(target: Target): Promise<Place | undefined> {
    await this.seek(target);
    for await (const block of this.index.blocksFrom(this.at)) {
      if (block.head.records === 0) continue;
      const records = await this.recordsOf(block);
      const before =
        "time" in target
          ? records.recordsEarlierThan(target.time)
          : "offset" in target
            ? records.recordsUpTo(target.offset)
            : Math.max(0, target.record - records.start.record);
      if (before < records.records) return records.slice(before).start;
    }
    return undefined;
  }

  /** Moves to the last block that ends before the target. */
  async seek(target: Target): Promise<void> {
    const { offset, firstRecord } = this.segment;
    const isBefore = (head: BlockHead) => {
      if ("time" in target) return head.latestMs < Math.floor(msOf(target.time));
      if ("offset" in target) return offset + head.payloadStart + head.payloadBytes < target.offset;
      return firstRecord + head.recordStart + head.records < target.record;
    };
    this.index.forget();
    const indexFacts = await this.files.disk.stat(this.files.layout.index(this.segment));
    const block = await this.index.lastBlock(indexFacts?.bytes ?? 0, isBefore);
    const isPassed = block !== undefined && isBefore(block.head);
    this.at = isPassed ? block.head.at + block.bytes : 0;
    this.recordsRead = isPassed ? block.head.recordStart + block.head.records : 0;
  }

  /** The next block, checked. Undefined at the end of what is there; in a live segment more may follow. */
  async next(isLive: boolean): Promise<{ records?: StoredRecords; gaps: StoredGap[] } | undefined> {
    const block = await this.index.blockAt(this.at);
    if (!block || block.notes.sealed || this.dataFd === undefined) {
      this.index.forget();
      return undefined;
    }
    const { head } = block;
    const start = this.first.headerBytes + head.bodyStart;
    const body = await readAt(this.files.disk, this.dataFd, start, head.bodyBytes);
    if (body.length < head.bodyBytes) {
      this.index.forget();
      if (isLive) return undefined;
      throw new DamageError(`${this.segment.file} is cut short: it ends before byte ${start + head.bodyBytes}`);
    }
    if (this.first.checksumKind !== "none" && extendCrc(head.crcBefore, body) !== head.crcAfter) {
      const place = `between bytes ${start} and ${start + head.bodyBytes}`;
      throw new DamageError(`${this.segment.file} is damaged ${place}: the checksum differs`);
    }
    this.at += block.bytes;
    this.recordsRead = head.recordStart + head.records;
    return { records: head.records > 0 ? await this.recordsOf(block, body) : undefined, gaps: block.notes.gaps ?? [] };
  }

  async close(): Promise<void> {
    await this.files.disk.close(this.index.fd);
    if (this.dataFd !== undefined) await this.files.disk.close(this.dataFd);
  }

  private async recordsOf(block: Block, body?: Buffer): Promise<StoredRecords> {
    const { head } = block;
    if (head.checkpointAt !== this.checkpointAt) {
      const info = (await this.index.checkpointOf(block))?.info ?? this.info;
      if (JSON.stringify(info) !== JSON.stringify(this.info)) this.info = info;
      this.checkpointAt = head.checkpointAt;
    }
    const table = decodeRuns(block.runs, head.runs);
    const { envelope } = segmentFormat(this.segment.format);
    return new StoredRecords({
      table,
      info: this.info,
      start: { offset: this.segment.offset + head.payloadStart, record: this.segment.firstRecord + head.recordStart },
      payload: body ? unwrap(body, table) : Buffer.alloc(0),
      wrapped: body && envelope && { body, envelope },
    });
  }
}

async function openIfThere(disk: Disk, path: string): Promise<number | undefined> {
  try {
    return await disk.open(path, "read");
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}
