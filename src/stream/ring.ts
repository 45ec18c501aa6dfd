import type { Gap } from "../formats/records.js";
import type { StreamInfo } from "../formats/stream-info.js";
import type { Memory } from "../system/memory.js";
import { Chain } from "./chain.js";
import { MIN_ENTRY_BYTES } from "./chunk.js";
import { cursorArea, GATE, HEAD, MAX_CURSORS, SCRATCH } from "./layout.js";
import { Notes } from "./notes.js";
import { Register } from "./register.js";
import { RingCursor } from "./ring-cursor.js";
import { RingWriter } from "./ring-writer.js";
import { comparePositions, type DueTime, earlier, type Gate, type Item, type Position, type Stream } from "./stream.js";

export interface RingOptions {
  capacityBytes: number;
  waits: boolean;
  /** The facts to start from, unless the memory already holds a stream. */
  info: StreamInfo;
  /** Told of each gap of the source, and with a name, of each gap of that sink alone. */
  onGap(gap: Gap, sink?: string): void;
}

/** How far a paced source reads ahead of what is due. */
const READ_AHEAD_BYTES = 4 * 1024 * 1024;

/** The bytes of `buffer` that a stretch takes up. */
function weight(from: Position, to: Position): number {
  return Math.max(to.bytes - from.bytes, (to.entry - from.entry) * MIN_ENTRY_BYTES);
}

/**
 * One source's stream and its readers. All that matters is in `memory`, in a state that is whole after every
 * instruction, so a new Ring on the memory of a killed process goes on from its last commits.
 */
export class Ring implements Stream {
  capacityBytes: number;
  waits: boolean;
  isPaced = false;
  dueMs: DueTime | undefined;
  /** Called when the writer has published. */
  onPublish: (() => void) | undefined;
  readonly notes: Notes;
  readonly chain: Chain;
  readonly writer: RingWriter;
  private readonly cursors = new Map<string, RingCursor>();
  private readonly gateRegister: Register;
  /** With a pacer: how far readers may see. */
  private paced: Position | undefined;
  private pacerListener: (() => void) | undefined;
  /** Each is called when data is committed, shown or let go. */
  private readonly watchers = new Set<() => void>();

  constructor(
    private readonly memory: Memory,
    private readonly options: RingOptions,
  ) {
    this.capacityBytes = options.capacityBytes;
    this.waits = options.waits;
    this.notes = new Notes(memory);
    const headRegister = new Register(memory, HEAD);
    const stored = headRegister.read();
    this.chain = new Chain(memory, stored && { position: stored.position, chunkOffset: stored.extra });
    this.writer = new RingWriter(this, headRegister, this.chain.newest?.info ?? options.info, options.onGap);
    this.gateRegister = new Register(memory, GATE);
    const gate = this.gateRegister.read();
    this.paced = gate?.extra ? earlier(gate.position, this.writer.published) : undefined;
    for (const [sink, slot] of this.notes.facts.cursors) this.loadCursor(sink, slot, undefined);
  }

  get id(): string {
    return this.notes.facts.id;
  }

  get info(): StreamInfo {
    return this.writer.info;
  }

  get tail(): Position {
    return this.chain.tail;
  }

  get head(): Position {
    return this.paced ?? this.writer.published;
  }

  /** The payload that sinks have yet to finish with. */
  get usedBytes(): number {
    return this.writer.published.bytes - Math.max(this.tail.bytes, this.needed().bytes);
  }

  /** Small enough that dropping one loses little and a quiet source stays small; large enough to keep them few. */
  get chunkPayloadBytes(): number {
    const bytes = Math.max(Math.min(this.capacityBytes / 16, 256 * 1024), this.capacityBytes / 16_384);
    return 1 << (31 - Math.clz32(Math.max(4096, bytes)));
  }

  get hasRoom(): boolean {
    if (!this.waits) return true;
    if (this.paced && weight(this.paced, this.writer.published) >= READ_AHEAD_BYTES) return false;
    const needed = this.needed();
    // What is held back for its flags cannot be let go by any sink, so it must not stop the source.
    return !this.overflows(needed) || comparePositions(needed, this.writer.published) >= 0;
  }

  read(from: Position, maxBytes?: number): Item | undefined {
    return this.chain.read(from, this.head, maxBytes);
  }

  locate(unit: "records" | "bytes" | "ms", value: number): Position {
    return earlier(this.chain.locate(unit, value) ?? this.head, this.head);
  }

  scratch(bytes: number): Buffer {
    if (bytes > SCRATCH.bytes) throw new RangeError(`a source has ${SCRATCH.bytes} bytes of scratch memory`);
    return this.memory.region(SCRATCH.offset, bytes);
  }

  clearScratch(): void {
    this.memory.discard(SCRATCH.offset, SCRATCH.bytes);
  }

  cursorOf(sink: string): RingCursor | undefined {
    return this.cursors.get(sink);
  }

  renameSink(from: string, to: string): void {
    const cursor = this.cursors.get(from);
    if (cursor) this.cursors.set(to, cursor);
    this.cursors.delete(from);
    this.notes.renameSink(from, to);
  }

  /** The sink's cursor at its last commit, or a new one at the head. An earlier object for it stops working. */
  openCursor(sink: string): RingCursor {
    const { cursors } = this.notes.facts;
    const known = cursors.find(([name]) => name === sink);
    if (known) return this.loadCursor(sink, known[1], undefined);
    const taken = new Set(cursors.map(([, slot]) => slot));
    let slot = 0;
    while (taken.has(slot)) slot++;
    if (slot >= MAX_CURSORS) throw new Error(`a source feeds at most ${MAX_CURSORS} sinks`);
    const cursor = this.loadCursor(sink, slot, this.head);
    this.notes.change({ cursors: [...cursors, [sink, slot]] });
    return cursor;
  }

  removeCursor(sink: string): void {
    this.cursors.get(sink)?.detach();
    this.cursors.delete(sink);
    this.notes.change({ cursors: this.notes.facts.cursors.filter(([name]) => name !== sink) });
    this.reclaim();
  }

  /** From now on readers see only what the gate has been opened for. */
  gate(): Gate {
    this.setPaced(this.head);
    return {
      upcoming: (maxBytes, from = this.head) => this.chain.read(from, this.writer.published, maxBytes),
      taken: () => {
        const readers = [...this.cursors.values()].filter(({ needed }) => needed);
        if (readers.some(({ paused }) => paused)) return undefined;
        return readers.reduce((least, { position }) => earlier(least, position), this.head);
      },
      open: (until) => {
        this.setPaced(until);
        this.wakeReaders();
      },
      patienceMs: () => Math.min(...[...this.cursors.values()].map(({ patienceMs }) => patienceMs)),
      attach: (listener, dueMs) => {
        this.pacerListener = listener;
        this.dueMs = dueMs;
      },
    };
  }

  /** Shows readers all that was read ahead. */
  removeGate(): void {
    this.pacerListener = this.dueMs = undefined;
    if (!this.paced) return;
    this.setPaced(undefined);
    this.wakeReaders();
  }

  /** Resolves when the condition holds, or the signal aborts. */
  until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const check = () => {
        if (!signal.aborted && !condition()) return;
        this.watchers.delete(check);
        signal.removeEventListener("abort", check);
        resolve();
      };
      this.watchers.add(check);
      signal.addEventListener("abort", check);
      check();
    });
  }

  /** The writer has published more. */
  published(): void {
    this.onPublish?.();
    this.pacerListener?.();
    this.wakeReaders();
  }

  /** Lets go of what no reader needs, and of what no longer fits. */
  reclaim(): void {
    const { chain } = this;
    if (chain.nextTail) {
      const needed = this.needed();
      let kept = needed;
      for (const cursor of this.cursors.values()) kept = earlier(kept, cursor.kept ?? kept);
      for (const { endsAt } of this.notes.facts.moves) kept = earlier(kept, endsAt ?? kept);
      const expendable = this.waits ? needed : this.head;
      while (chain.nextTail && !chain.isOldest(this.writer.committedChunk)) {
        if (comparePositions(chain.nextTail.start, this.overflows(chain.tail) ? expendable : kept) > 0) break;
        chain.dropOldest();
      }
    }
    for (const watcher of this.watchers) watcher();
  }

  /** Lets go of the memory. Whoever else holds it can open the ring again. */
  close(): void {
    for (const cursor of this.cursors.values()) cursor.detach();
    this.cursors.clear();
    this.chain.close();
  }

  private wakeReaders(): void {
    for (const cursor of this.cursors.values()) cursor.wake();
    this.reclaim();
  }

  private needed(): Position {
    let oldest = this.head;
    for (const cursor of this.cursors.values()) oldest = earlier(oldest, cursor.needed ?? oldest);
    return oldest;
  }

  private overflows(from: Position): boolean {
    // Facts that keep changing start a chunk each time, so the count of chunks has a bound of its own.
    const maxChunks = (4 * this.capacityBytes) / this.chunkPayloadBytes + 16;
    return weight(from, this.writer.appended) > this.capacityBytes || this.chain.chunksFrom(from) > maxChunks;
  }

  private setPaced(position: Position | undefined): void {
    this.paced = position;
    this.gateRegister.write(this.head, position ? 1 : 0);
  }

  private loadCursor(sink: string, slot: number, newAt: Position | undefined): RingCursor {
    this.cursors.get(sink)?.detach();
    const register = new Register(this.memory, cursorArea(slot));
    const cursor = new RingCursor(this, register, newAt, (gap) => this.options.onGap(gap, sink));
    this.cursors.set(sink, cursor);
    return cursor;
  }
}
