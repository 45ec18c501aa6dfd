import { PID_COUNT } from "./packet.js";
import { SectionReader, sectionCrc } from "./sections.js";

/** What a PID carries, as far as it matters here. */
export const Role = { none: 0, table: 1, mpeg2: 2, h264: 3, hevc: 4 } as const;

const VIDEO_ROLES: Record<number, number> = { 1: Role.mpeg2, 2: Role.mpeg2, 27: Role.h264, 36: Role.hevc };
const PAT_PID = 0;
const PAT_TABLE = 0;
const PMT_TABLE = 2;
const CRC_BYTES = 4;
const SHORTEST_SECTION_BYTES = 12;
/** The header is stored with the stream's facts, so it has to stay small whatever the tables say. */
const MAX_HEADER_BYTES = 16 * 1024;
const MAX_PROGRAMS = 256;

interface Table {
  section: Buffer;
  packets: Buffer;
}

/** The stream's current PAT and PMTs. */
export class Tables {
  /** A `Role` for each PID. */
  readonly roles = new Uint8Array(PID_COUNT);
  videoPids: number[] = [];
  /** By section number. */
  private readonly pat = new Map<number, Table>();
  /** The PMT's PID and, once seen, the PMT, by program number. */
  private programs = new Map<number, { pid: number; pmt?: Table }>();
  private readonly readers = new Map<number, SectionReader>();
  private changed = false;

  constructor() {
    this.roles[PAT_PID] = Role.table;
  }

  /** True once some program is described. */
  get usable(): boolean {
    return [...this.programs.values()].some(({ pmt }) => pmt);
  }

  /** True once every program is. A PAT may list some that never come. */
  get complete(): boolean {
    return this.usable && [...this.programs.values()].every(({ pmt }) => pmt);
  }

  /** The packets of the PAT and the PMTs, as they arrived. */
  get header(): Buffer {
    const tables = [...this.pat.values(), ...[...this.programs.values()].flatMap(({ pmt }) => pmt ?? [])];
    const pieces: Buffer[] = [];
    let bytes = 0;
    for (const { packets } of tables) {
      if (bytes + packets.length > MAX_HEADER_BYTES || pieces.at(-1)?.equals(packets)) continue;
      pieces.push(packets);
      bytes += packets.length;
    }
    return Buffer.concat(pieces);
  }

  /** Takes a packet of a PID whose role is `table`, and tells whether it changed a table. */
  take(data: Buffer, at: number, pid: number, size: number): boolean {
    let reader = this.readers.get(pid);
    if (!reader) {
      reader = new SectionReader((section, packets) => this.takeSection(pid, section, packets));
      this.readers.set(pid, reader);
    }
    this.changed = false;
    reader.take(data, at, size);
    if (this.changed) this.assignRoles();
    return this.changed;
  }

  private takeSection(pid: number, section: Buffer, packets: Buffer): void {
    const appliesNow = section.length >= SHORTEST_SECTION_BYTES && (section.readUInt8(5) & 1) === 1;
    if (!appliesNow) return;
    const isNew = (known: Table | undefined) => !known?.section.equals(section) && sectionCrc(section) === 0;
    const table = () => ({ section: Buffer.from(section), packets: Buffer.from(packets) });
    if (pid === PAT_PID && section[0] === PAT_TABLE) {
      if (!isNew(this.pat.get(section.readUInt8(6)))) return;
      for (const number of this.pat.keys()) if (number > section.readUInt8(7)) this.pat.delete(number);
      this.pat.set(section.readUInt8(6), table());
      this.listPrograms();
      this.changed = true;
    } else if (section[0] === PMT_TABLE) {
      const program = this.programs.get(section.readUInt16BE(3));
      if (program?.pid !== pid || !isNew(program.pmt)) return;
      program.pmt = table();
      this.changed = true;
    }
  }

  private listPrograms(): void {
    const before = this.programs;
    this.programs = new Map();
    for (const { section } of this.pat.values()) {
      for (let at = 8; at + 4 <= section.length - CRC_BYTES && this.programs.size < MAX_PROGRAMS; at += 4) {
        const number = section.readUInt16BE(at);
        const pid = section.readUInt16BE(at + 2) & 0x1fff;
        const known = before.get(number);
        // Program 0 points to the network table.
        if (number !== 0) this.programs.set(number, known?.pid === pid ? known : { pid });
      }
    }
  }

  private assignRoles(): void {
    const { roles } = this;
    roles.fill(Role.none);
    const video = new Set<number>();
    for (const { pmt } of this.programs.values()) {
      for (const { pid, type } of pmt ? streamsOf(pmt.section) : []) {
        const role = VIDEO_ROLES[type];
        if (role === undefined) continue;
        roles[pid] = role;
        video.add(pid);
      }
    }
    this.videoPids = [...video];
    roles[PAT_PID] = Role.table;
    for (const { pid } of this.programs.values()) roles[pid] = Role.table;
    for (const pid of this.readers.keys()) if (roles[pid] !== Role.table) this.readers.delete(pid);
  }
}

function* streamsOf(pmt: Buffer): Generator<{ pid: number; type: number }> {
  const end = pmt.length - CRC_BYTES;
  for (let at = 12 + (pmt.readUInt16BE(10) & 0xfff); at + 5 <= end; at += 5 + (pmt.readUInt16BE(at + 3) & 0xfff)) {
    yield { type: pmt.readUInt8(at), pid: pmt.readUInt16BE(at + 1) & 0x1fff };
  }
}
