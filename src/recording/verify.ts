import { join } from "node:path";
import { humanCount } from "../formats/human.js";
import { type Disk, systemDisk } from "../system/disk.js";
import { codeOf, messageOf } from "../system/errors.js";
import { tryLock } from "../system/file-lock.js";
import { checksumOf, kindOf } from "./checksum.js";
import { readChunks, withFile } from "./disk-io.js";
import { IndexFile } from "./index-file.js";
import { openRecording, type Recording, type Segment } from "./recording.js";
import { repairRecording } from "./repair.js";
import type { StoredFile } from "./segment.js";
import { DamageError, SegmentReader } from "./segment-reader.js";

export interface VerifyOptions {
  /** First finishes an interrupted recording. Fails if a writer has the folder. */
  repair?: boolean;
  /** Files that another program took are no problem. */
  allowMissing?: boolean;
  onProgress?(doneBytes: number, totalBytes: number): void;
  disk?: Disk;
}

export interface Problem {
  kind: "missing" | "size" | "checksum" | "index" | "catalog" | "unreadable" | "interrupted";
  path: string;
  /** A sentence that names the file. */
  message: string;
}

export interface Verification {
  ok: boolean;
  /** Of the segments that were found whole. `bytes` is their payload. */
  segments: number;
  records: number;
  bytes: number;
  /** Segments whose files another program took. */
  missing: number;
  /** Segments written with `checksum: none`, of which only the size and the index were checked. */
  unchecked: number;
  problems: Problem[];
  /** What `repair` did, one sentence each. */
  repairs: string[];
}

/** Checks each file against the catalog and its index. It may run beside a writer. */
export async function verifyRecording(dir: string, options: VerifyOptions = {}): Promise<Verification> {
  const { disk = systemDisk, allowMissing = false } = options;
  let recording = await openRecording(dir, disk);
  const repairs = options.repair ? await repairRecording(recording.dir, disk) : [];
  if (options.repair) recording = await openRecording(dir, disk);
  const { segments } = recording;
  const totalBytes = segments.reduce((sum, { bytes }) => sum + bytes, 0);
  let doneBytes = 0;
  const advance = (bytes: number) => {
    doneBytes += bytes;
    options.onProgress?.(doneBytes, totalBytes);
  };

  const result = { segments: 0, records: 0, bytes: 0, missing: recording.totals.unlistedGone.segments, unchecked: 0 };
  const problems = catalogProblems(recording, allowMissing);
  const isLive = segments.some(({ state }) => state === "open") && hasWriter(recording);
  for (const segment of segments) {
    const found = await checkSegment(recording, segment, isLive, advance);
    if (found.length > 0 && (await hasMovedOn(recording, segment))) continue;
    const isMissing = found.some(({ kind, path }) => kind === "missing" && path === segment.file);
    if (isMissing) result.missing++;
    problems.push(...found.filter(({ kind }) => !(allowMissing && kind === "missing")));
    if (found.length > 0) continue;
    result.segments++;
    result.records += segment.records;
    result.bytes += segment.payloadBytes;
    if (segment.state !== "open" && segment.checksum === undefined) result.unchecked++;
  }
  return { ok: problems.length === 0, ...result, problems, repairs };
}

function catalogProblems({ damagedCatalogLines, layout, totals }: Recording, allowMissing: boolean): Problem[] {
  const path = layout.catalog;
  const problems = damagedCatalogLines.map((line): Problem => {
    return { kind: "catalog", path, message: `${path} is damaged in line ${line}: run takeup verify --repair` };
  });
  const { segments } = totals.unlistedGone;
  if (segments > 0 && !allowMissing) {
    const message = `the files of ${humanCount(segments, "earlier segment")}, no longer listed in ${path}, are missing`;
    problems.push({ kind: "missing", path, message });
  }
  return problems;
}

async function checkSegment(recording: Recording, segment: Segment, isLive: boolean, advance: (bytes: number) => void) {
  const path = segment.file;
  try {
    if (segment.state === "open") {
      advance(segment.bytes);
      if (isLive) return await checkOpen(recording, segment);
      return [problem("interrupted", path, "was left open by an interrupted run: run takeup verify --repair")];
    }
    const problems = await checkFile(recording, path, segment, advance);
    if (problems[0]?.kind === "missing") return problems;
    const { sidecar, root } = segment;
    if (sidecar) problems.push(...(await checkFile(recording, recording.layout.sealed({ ...sidecar, root }), sidecar)));
    return [...problems, ...(await checkIndex(recording, segment))];
  } catch (error) {
    if (error instanceof DamageError) return [{ kind: "checksum", path, message: error.message } satisfies Problem];
    if (codeOf(error) === undefined) throw error;
    if (codeOf(error) === "ENOENT") return [problem("missing", path, "is missing")];
    return [problem("unreadable", path, `cannot be read: ${messageOf(error)}`)];
  }
}

async function checkFile({ disk }: Recording, path: string, file: StoredFile, advance = (_bytes: number) => {}) {
  const bytes = (await disk.stat(path))?.bytes;
  if (bytes !== file.bytes || file.checksum === undefined) advance(file.bytes);
  if (bytes === undefined) return [problem("missing", path, "is missing")];
  if (bytes !== file.bytes) return [problem("size", path, `has ${bytes} bytes, and ${file.bytes} were written`)];
  async function* counted(fd: number) {
    for await (const chunk of readChunks(disk, fd)) {
      advance(chunk.length);
      yield chunk;
    }
  }
  const checksum = await withFile(disk, path, "read", (fd) => checksumOf(kindOf(file.checksum), counted(fd)));
  if (checksum === file.checksum) return [];
  return [problem("checksum", path, `is damaged: its checksum is ${checksum}, and ${file.checksum} was written`)];
}

async function checkIndex({ disk, layout }: Recording, segment: Segment): Promise<Problem[]> {
  const path = layout.index(segment);
  // Its index was freed when the file was taken away, and the file has come back.
  if (segment.state === "gone") return [];
  if (!(await disk.stat(path))) return [problem("index", path, `is missing: it is the index of ${segment.file}`)];
  let [records, bytes] = [0, 0];
  await withFile(disk, path, "read", async (fd) => {
    for await (const { head } of new IndexFile(disk, fd).blocksFrom(0)) {
      records += head.records;
      bytes += head.payloadBytes;
    }
  });
  if (records === segment.records && bytes === segment.payloadBytes) return [];
  const extent = `it describes ${records} of the ${humanCount(segment.records, "record")} of ${segment.file}`;
  return [problem("index", path, `is damaged: ${extent}`)];
}

async function checkOpen(recording: Recording, segment: Segment): Promise<Problem[]> {
  const reader = await SegmentReader.open(recording, segment);
  try {
    if (!(await reader?.openData())) return [problem("missing", segment.file, "is missing")];
    while (reader && reader.recordsRead < segment.records && (await reader.next(true)));
    return [];
  } finally {
    await reader?.close();
  }
}

/** A writer deleted, sealed or reopened the segment while it was being checked. */
async function hasMovedOn(recording: Recording, segment: Segment): Promise<boolean> {
  await recording.refresh();
  const now = recording.allSegments.find(({ id }) => id === segment.id);
  return !now || (now.state === "open") !== (segment.state === "open") || now.records !== segment.records;
}

function hasWriter({ layout }: Recording): boolean {
  try {
    const unlock = tryLock(join(layout.books, "lock"));
    unlock?.();
    return unlock === undefined;
  } catch (error) {
    // Without the right to write there is no telling, and what the open segment holds can still be checked.
    if (["EACCES", "EPERM", "EROFS"].includes(codeOf(error) ?? "")) return true;
    throw error;
  }
}

function problem(kind: Problem["kind"], path: string, predicate: string): Problem {
  return { kind, path, message: `${path} ${predicate}` };
}
