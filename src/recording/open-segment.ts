import { createHash, type Hash } from "node:crypto";
import { dirname, posix } from "node:path";
import type { Records } from "../formats/records.js";
import type { SegmentFacts, Stretch } from "../formats/segment-format.js";
import { segmentFormat } from "../formats/segment-formats.js";
import type { StreamInfo } from "../formats/stream-info.js";
import { isMissing } from "../system/disk.js";
import { extendCrc, prepareCrc } from "./checksum.js";
import { allFinished, writeAll } from "./disk-io.js";
import type { StoredGap } from "./gaps.js";
import { type BlockHead, encodeBlock } from "./index-block.js";
import { RunEncoder } from "./index-runs.js";
import { applyBlock, type Notes, type Resume, type SealedSegment, type SegmentState } from "./segment.js";
import type { Store } from "./store.js";

/** What one index block describes. The batches share their `info`. */
export interface Addition {
  batches: (Records & { info: StreamInfo })[];
  gaps: StoredGap[];
  stretches: Stretch[];
  resume: Resume;
}

export interface SegmentFiles {
  dataFd: number;
  indexFd: number;
  indexBytes: number;
  checkpointAt: number;
}

/** A successor replays no more of an index than this, unless the state itself is large. */
const CHECKPOINT_EVERY_BYTES = 128 * 1024;

/** A segment's file and index while they are written. Each block goes to the index before its data goes to the file. */
export class OpenSegment {
  /** Of the whole file so far, where nothing in it is ever rewritten. */
  hash: Hash | undefined;
  private checkpointBytes = 0;
  private syncing: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly store: Store,
    readonly state: SegmentState,
    readonly files: SegmentFiles,
  ) {}

  /** The index comes first: it is the proof that the file is ours. */
  static async create(store: Store, state: SegmentState): Promise<OpenSegment> {
    const { disk, layout } = store;
    const [indexPath, path] = [layout.index(state), layout.open(state)];
    if (state.root !== undefined) await store.makeFolder(dirname(indexPath));
    const indexFd = await disk.open(indexPath, "replace");
    const segment = new OpenSegment(store, state, { dataFd: -1, indexFd, indexBytes: 0, checkpointAt: 0 });
    try {
      await segment.writeBlock(segment.emptyHead(), { checkpoint: state });
      const open = async () => {
        if (state.path.includes("/")) await store.makeFolder(dirname(path));
        return disk.open(path, state.foreign ? "update" : "create");
      };
      // Retention or a mover may remove the folder in the moment that it is empty.
      segment.files.dataFd = await open().catch((error) => (isMissing(error) ? open() : Promise.reject(error)));
    } catch (error) {
      await disk.close(indexFd);
      await disk.remove(indexPath);
      throw error;
    }
    store.changed(indexPath);
    store.changed(path);
    if (state.checksumKind === "sha256" && !state.facts && !state.foreign) segment.hash = createHash("sha256");
    return segment;
  }

  get path(): string {
    return this.store.layout.open(this.state);
  }

  get fileBytes(): number {
    return this.state.headerBytes + this.state.bodyBytes;
  }

  /**
   * After a failure the state is as it was, and `trim` takes the files back to it. `upcoming` gives the payload that
   * is likely to come next, whose checksum is then worked out during this write.
   */
  async append({ batches, gaps, stretches, resume }: Addition, upcoming?: () => Buffer[]): Promise<void> {
    const { state, files } = this;
    const { envelope } = segmentFormat(state.format);
    const body = batches.map((batch) => envelope?.wrap(batch) ?? batch.data);
    const encoder = new RunEncoder(state.records === 0 ? undefined : state.recordBytes);
    for (const batch of batches) encoder.add(batch, envelope?.bytesBefore);

    const info = batches[0]?.info ?? state.info;
    const notes: Notes = {};
    const sinceCheckpoint = files.indexBytes - files.checkpointAt;
    const hasNewInfo = info !== state.info && JSON.stringify(info) !== JSON.stringify(state.info);
    if (hasNewInfo || sinceCheckpoint > CHECKPOINT_EVERY_BYTES + 8 * this.checkpointBytes) {
      notes.checkpoint = { ...state, info };
    }
    if (gaps.length > 0) notes.gaps = gaps;
    if (stretches.length > 0) notes.stretches = stretches;
    if (batches.length > 0 && encoder.recordBytes !== state.recordBytes) notes.recordBytes = encoder.recordBytes;
    const { stream, missingBytes, streamStart } = resume;
    const before = state.resume;
    if (stream !== before.stream || missingBytes !== before.missingBytes || streamStart !== before.streamStart) {
      notes.timeline = { stream, missingBytes, streamStart };
    }

    const head = this.headOf(batches, body, encoder, resume);
    if (notes.checkpoint) head.checkpointAt = head.at;
    const block = encodeBlock(head, notes, encoder.data);
    const header = state.records === 0 && !state.foreign ? headerOf(state) : Buffer.alloc(0);
    await writeAll(this.store.disk, files.indexFd, [block], files.indexBytes);
    const lookAhead = async () => {
      if (upcoming && !envelope && state.checksumKind !== "none") upcoming().forEach(prepareCrc);
    };
    const writing = writeAll(this.store.disk, files.dataFd, [header, ...body], this.fileBytes - header.length);
    await allFinished([writing, lookAhead()]);

    for (const data of this.hash ? [header, ...body] : []) this.hash?.update(data);
    if (notes.checkpoint) this.checkpointBytes = block.length - encoder.data.length;
    files.indexBytes += block.length;
    files.checkpointAt = head.checkpointAt;
    state.info = info;
    applyBlock(state, { head, notes });
  }

  /** Cuts both files back to the state. */
  async trim(): Promise<void> {
    const { disk } = this.store;
    await disk.truncate(this.files.dataFd, this.state.records > 0 || this.state.foreign ? this.fileBytes : 0);
    await disk.truncate(this.files.indexFd, this.files.indexBytes);
  }

  /** The last block. It is not counted, so a second attempt replaces it. */
  async writeSeal(sealed: SealedSegment): Promise<void> {
    const block = encodeBlock(this.emptyHead(), { sealed }, Buffer.alloc(0));
    await writeAll(this.store.disk, this.files.indexFd, [block], this.files.indexBytes);
  }

  sync(): Promise<void> {
    const { disk } = this.store;
    const work = this.syncing.then(async () => {
      if (this.isClosed) return;
      await disk.sync(this.files.indexFd);
      await disk.sync(this.files.dataFd);
      await this.store.syncFolders();
    });
    this.syncing = Promise.allSettled([work]).then(() => undefined);
    return work;
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    await this.syncing;
    await allFinished([this.files.dataFd, this.files.indexFd].map((fd) => this.store.disk.close(fd)));
  }

  /** For a segment that got no record. */
  async discard(): Promise<void> {
    const { disk, layout } = this.store;
    if (this.state.foreign) await this.trim();
    await this.close();
    if (!this.state.foreign) await disk.remove(this.path);
    await disk.remove(layout.index(this.state));
  }

  private async writeBlock(head: BlockHead, notes: Notes): Promise<void> {
    const block = encodeBlock(head, notes, Buffer.alloc(0));
    await writeAll(this.store.disk, this.files.indexFd, [block], this.files.indexBytes);
    this.files.indexBytes += block.length;
  }

  private headOf(batches: Addition["batches"], body: Buffer[], encoder: RunEncoder, resume: Resume): BlockHead {
    const head = this.emptyHead(resume);
    for (const batch of batches) {
      head.payloadBytes += batch.data.length;
      head.records += batch.records;
    }
    for (const data of body) {
      head.bodyBytes += data.length;
      if (this.state.checksumKind !== "none") head.crcAfter = extendCrc(head.crcAfter, data);
    }
    const last = batches.at(-1);
    if (!last) return head;
    const run = last.runs - 1;
    const { clock, bytesPerSecond } = last.info;
    // A sampled segment ends where the next one starts.
    const runNanos =
      clock === "samples" && bytesPerSecond ? Math.round((last.lengthAt(run) * 1e9) / bytesPerSecond) : 0;
    const nanos = last.nanosAt(run) + runNanos;
    head.runs = encoder.runs;
    head.endSeconds = last.secondsAt(run) + Math.floor(nanos / 1e9);
    head.endNanos = nanos % 1e9;
    head.latestMs = Math.max(
      head.latestMs,
      head.endSeconds * 1000 + Math.ceil(head.endNanos / 1e6),
      encoder.latestSeconds * 1000 + Math.ceil(encoder.latestNanos / 1e6),
    );
    return head;
  }

  private emptyHead({ position } = this.state.resume): BlockHead {
    const { state, files } = this;
    return {
      at: files.indexBytes,
      checkpointAt: files.checkpointAt,
      bodyStart: state.bodyBytes,
      payloadStart: state.payloadBytes,
      recordStart: state.records,
      bodyBytes: 0,
      payloadBytes: 0,
      records: 0,
      runs: 0,
      crcBefore: state.bodyCrc,
      crcAfter: state.bodyCrc,
      latestMs: state.latestMs,
      endSeconds: 0,
      endNanos: 0,
      ringEntry: position.entry,
      ringRecords: position.records,
      ringBytes: position.bytes,
      ringLost: position.lost,
    };
  }
}

export function factsOf({ facts, index, path, payloadBytes }: SegmentState): SegmentFacts | undefined {
  return facts && { ...facts, index, payloadBytes, fileName: posix.basename(path) };
}

/** All that stands before the first record. */
export function headerOf(state: SegmentState): Buffer {
  const facts = factsOf(state);
  return facts ? segmentFormat(state.format).header(facts) : Buffer.from(state.prefix ?? "", "base64");
}
