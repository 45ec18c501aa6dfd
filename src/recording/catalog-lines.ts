import { randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Disk } from "../system/disk.js";
import { PermanentError } from "../system/errors.js";
import { Catalog, type Entry } from "./catalog.js";
import { readAt, readChunks } from "./disk-io.js";
import { FORMAT_VERSION } from "./layout.js";

/** The first line. It has no CRC, so that any later version can be recognised. */
export interface CatalogHeader {
  takeup: "recording";
  version: number;
  id: string;
  /** Changes whenever the file is rewritten, which tells a follower to start again. */
  generation: string;
}

export function newHeader(id = randomBytes(8).toString("hex")): CatalogHeader {
  return { takeup: "recording", version: FORMAT_VERSION, id, generation: randomBytes(4).toString("hex") };
}

const CRC_PREFIX_BYTES = '{"crc":"00000000",'.length;

export function crcText(crc: number): string {
  return crc.toString(16).padStart(8, "0");
}

export function encodeEntry(entry: Entry): string {
  const rest = JSON.stringify(entry).slice(1);
  return `{"crc":"${crcText(crc32(rest))}",${rest}\n`;
}

function decodeEntry(line: Buffer): Entry | undefined {
  const isIntact = line.toString("latin1", 8, 16) === crcText(crc32(line.subarray(CRC_PREFIX_BYTES)));
  return isIntact && line.length > CRC_PREFIX_BYTES ? JSON.parse(`{${line.subarray(CRC_PREFIX_BYTES)}`) : undefined;
}

/** Holds a signpost and the lines after it, unless those have hundreds of gaps. */
const TAIL_BYTES = 64 * 1024;

/** The last summary and the entries after it. None if a line among them is damaged, or there is no summary. */
function sinceLastSummary(tail: Buffer): Entry[] {
  const entries: Entry[] = [];
  for (let end = tail.lastIndexOf(10); end > 0; ) {
    const before = tail.lastIndexOf(10, end - 1);
    const entry = decodeEntry(tail.subarray(before + 1, end));
    if (!entry) break;
    entries.unshift(entry);
    if (entry.type === "summary") return entries;
    end = before;
  }
  return [];
}

/** Reads a catalog file, and later what was added to it. */
export class CatalogReader {
  catalog = new Catalog();
  header: CatalogHeader | undefined;
  /** Up to the end of the last whole line. */
  bytes = 0;
  lines = 0;
  /** The numbers of whole lines that failed their CRC. */
  damagedLines: number[] = [];

  constructor(
    private readonly disk: Disk,
    private readonly path: string,
  ) {}

  /** Tells whether anything changed. */
  async read(fd: number, upTo = Infinity): Promise<boolean> {
    const header = await this.readHeader(fd);
    const wasRewritten = header?.generation !== this.header?.generation;
    if (wasRewritten) Object.assign(this, { catalog: new Catalog(), header, bytes: 0, lines: 0, damagedLines: [] });
    const bytesBefore = this.bytes;
    let rest: Buffer = Buffer.alloc(0);
    for await (const chunk of readChunks(this.disk, fd, this.bytes, upTo)) {
      rest = Buffer.concat([rest, chunk]);
      for (let end = rest.indexOf(10); end >= 0; end = rest.indexOf(10)) {
        this.readLine(rest.subarray(0, end));
        rest = rest.subarray(end + 1);
      }
    }
    return wasRewritten || this.bytes > bytesBefore;
  }

  /**
   * Instead of a first `read`, reads from the last signpost on, and resolves to the id of the oldest listed segment.
   * Undefined, with nothing changed, if the catalog is short or its end is not enough to seek by.
   */
  async readTail(fd: number, fileBytes: number): Promise<number | undefined> {
    if (fileBytes < TAIL_BYTES / 2) return undefined;
    const tailAt = Math.max(0, fileBytes - TAIL_BYTES);
    const header = await this.readHeader(fd);
    const tail = await readAt(this.disk, fd, tailAt, fileBytes - tailAt);
    const entries = sinceLastSummary(tail);
    let firstId = entries[0]?.type === "summary" ? entries[0].firstId : undefined;
    if (!header || firstId === undefined) return undefined;
    const catalog = new Catalog();
    for (const entry of entries) {
      const isRelisted = entry.type === "sealed" && entry.segment.id < catalog.summary.next.id;
      if (isRelisted || entry.type === "reopened" || entry.type === "cleared") return undefined;
      if (entry.type === "deleting" && entry.id === firstId) firstId++;
      catalog.apply(entry);
    }
    // Where times went back, a bisection could find a later segment than the first that has a time.
    if ((catalog.summary.rising?.since ?? Infinity) > firstId) return undefined;
    Object.assign(this, { catalog, header, bytes: tailAt + tail.lastIndexOf(10) + 1 });
    return firstId;
  }

  /** After `readTail`, the whole catalog as it was then. If it has been rewritten since, as it is now. */
  async readSkipped(fd: number): Promise<Catalog> {
    const header = await this.readHeader(fd);
    const whole = new CatalogReader(this.disk, this.path);
    await whole.read(fd, header?.generation === this.header?.generation ? this.bytes : Infinity);
    return whole.catalog;
  }

  private readLine(line: Buffer): void {
    this.bytes += line.length + 1;
    if (++this.lines === 1 && this.header) return;
    const entry = decodeEntry(line);
    if (entry) this.catalog.apply(entry);
    else this.damagedLines.push(this.lines);
  }

  private async readHeader(fd: number): Promise<CatalogHeader | undefined> {
    const start = await readAt(this.disk, fd, 0, 512);
    const line = start.toString("utf8").split("\n", 1)[0] ?? "";
    const version = Number(/^\{"takeup": ?"recording", ?"version": ?(\d+)/.exec(line)?.[1]);
    if (version > FORMAT_VERSION) {
      throw new PermanentError(
        `${this.path} has format version ${version}, and this takeup knows only version ${FORMAT_VERSION}: ` +
          "use a newer takeup",
      );
    }
    const [, id, generation] = /"id":"([0-9a-f]+)","generation":"([0-9a-f]+)"\}$/.exec(line) ?? [];
    if (version !== FORMAT_VERSION || !id || !generation || !start.includes(10)) return undefined;
    return { takeup: "recording", version, id, generation };
  }
}
