// Keeps what can be kept of the bytes at the end of a file that no whole index block vouches for.
import { join } from "node:path";
import { segmentFormat } from "../formats/segment-formats.js";
import { parseInstant, splitInstant } from "../formats/time.js";
import { readAt, readChunks, withFile, writeAll } from "./disk-io.js";
import type { Block } from "./index-block.js";
import { decodeRuns, emptyRunTable, type RunTable } from "./index-runs.js";
import type { OpenSegment } from "./open-segment.js";
import { endOf, type SegmentState } from "./segment.js";
import type { Store } from "./store.js";
import { StoredRecords, unwrap } from "./stored-records.js";

const STEP_BYTES = 4 * 1024 * 1024;

/** Resolves to the path of a copy, if whole records may be among the bytes that are left over. */
export async function mendTail(
  store: Store,
  segment: OpenSegment,
  torn: Block | undefined,
  fileBytes: number,
): Promise<string | undefined> {
  if (fileBytes <= segment.fileBytes) return undefined;
  await store.disk.truncate(segment.files.indexFd, segment.files.indexBytes);
  if (torn) {
    if (fileBytes >= segment.fileBytes + torn.head.bodyBytes) return setAside(store, segment, fileBytes);
    await keepShortBlock(store, segment, torn, fileBytes - segment.fileBytes);
    return undefined;
  }
  const { recordBytes, format } = segment.state;
  if (!recordBytes || segmentFormat(format).envelope) return setAside(store, segment, fileBytes);
  while (await keepUnindexed(store, segment, recordBytes, fileBytes - segment.fileBytes));
  return fileBytes - segment.fileBytes >= STEP_BYTES ? setAside(store, segment, fileBytes) : undefined;
}

/** A write that was cut off. Its block gives the boundaries of the records that arrived. */
async function keepShortBlock(store: Store, segment: OpenSegment, { head, notes, runs }: Block, bytes: number) {
  const { state } = segment;
  const present = await readAt(store.disk, segment.files.dataFd, segment.fileBytes, bytes);
  if (isBlank(present)) return;
  const body = Buffer.concat([present], head.bodyBytes);
  const table = decodeRuns(runs, head.runs);
  const { envelope } = segmentFormat(state.format);
  const info = notes.checkpoint?.info ?? state.info;
  const start = { offset: 0, record: 0 };
  const all = new StoredRecords({
    table,
    start,
    info,
    payload: unwrap(body, table),
    wrapped: envelope && { body, envelope },
  });
  const wholeRuns = table.bodyBefore.findLastIndex((before) => before <= bytes);
  const payloadBytes = envelope || info.messages ? all.offsetAt(wholeRuns) : bytes;
  const count = all.recordsUpTo(payloadBytes - ((state.payloadBytes + payloadBytes) % cutBytesOf(state)));
  if (count === 0) return;
  const kept = all.slice(0, count);
  await segment.append({
    batches: [kept],
    gaps: (notes.gaps ?? []).filter(({ record }) => record <= endOf(state).record + count),
    stretches: (notes.stretches ?? []).filter(({ segmentByte }) => segmentByte < state.payloadBytes + kept.data.length),
    resume: state.resume,
  });
}

/** The index was cut off. If all records have one size, their boundaries are known; they get the last known time. */
async function keepUnindexed(store: Store, segment: OpenSegment, recordBytes: number, bytes: number): Promise<boolean> {
  const { state } = segment;
  const stepBytes = Math.min(bytes, Math.max(STEP_BYTES, recordBytes));
  const count = Math.floor((stepBytes - ((state.payloadBytes + stepBytes) % cutBytesOf(state))) / recordBytes);
  if (count <= 0) return false;
  const payload = await readAt(store.disk, segment.files.dataFd, segment.fileBytes, count * recordBytes);
  if (isBlank(payload)) return false;
  const table = evenRuns(state.info.messages ? count : 1, count, recordBytes, state.end);
  const records = new StoredRecords({ table, start: { offset: 0, record: 0 }, info: state.info, payload });
  await segment.append({ batches: [records], gaps: [], stretches: [], resume: state.resume });
  return true;
}

function evenRuns(runs: number, records: number, recordBytes: number, time: string): RunTable {
  const table = emptyRunTable(runs);
  const [seconds, nanos] = splitInstant(parseInstant(time) ?? 0n);
  table.seconds.fill(seconds);
  table.nanos.fill(nanos);
  for (let run = 1; run <= runs; run++) {
    table.recordsBefore[run] = (records / runs) * run;
    table.payloadBefore[run] = table.bodyBefore[run] = (records / runs) * run * recordBytes;
  }
  return table;
}

async function setAside(store: Store, segment: OpenSegment, fileBytes: number): Promise<string> {
  const { disk, layout } = store;
  const folder = join(layout.books, "salvage");
  const path = join(folder, `${segment.state.id}-${segment.fileBytes}.bin`);
  await store.makeFolder(folder);
  await withFile(disk, path, "replace", async (fd) => {
    let at = 0;
    for await (const chunk of readChunks(disk, segment.files.dataFd, segment.fileBytes, fileBytes)) {
      await writeAll(disk, fd, [chunk], at);
      at += chunk.length;
    }
    await disk.sync(fd);
  });
  store.changed(path);
  return path;
}

function cutBytesOf({ format, info, facts }: SegmentState): number {
  return segmentFormat(format).cutBytes(info, facts?.header ?? { keys: {} });
}

/** Some file systems show a page or more of zeros where a power cut came before the data. */
function isBlank(data: Buffer): boolean {
  return data.length >= 4096 && data.equals(Buffer.alloc(data.length));
}
