import type { SinkPlan } from "../plan/plan.js";
import type { Memory } from "../system/memory.js";
import type { Losses } from "./books.js";
import { NOTES } from "./layout.js";
import { Register } from "./register.js";
import { ORIGIN, type Position } from "./stream.js";

/** A reload has taken a file sink away from its folder. */
export interface FolderMove {
  from: SinkPlan;
  /** Set once that folder is sealed. The ring keeps what follows, for as long as there is room. */
  endsAt?: Position;
}

/** What a successor must know about a ring and seldom changes. */
export interface RingFacts {
  id: string;
  /** Each sink's cursor slot. */
  cursors: [sink: string, slot: number][];
  /** What the source reported lost. */
  lost: Losses;
  /** Identifies the settings that the checkpoint belongs to. */
  input?: string;
  /** When the ring was made, and the time of its first record: `stop_after` counts from one of them. */
  startedMs: number;
  firstRecordMs?: number;
  /** The count of records at the last gap between two attempts of the source. */
  lastBreak?: number;
  /** Identifies the settings under which the source ended for good. */
  ended?: string;
  /** The source has stopped reading, because it was removed or the run is over. */
  retired?: boolean;
  /** The sinks that have yet to finish, so that a successor can finish one that the recipe no longer has. */
  sinks: SinkPlan[];
  moves: FolderMove[];
}

export class Notes {
  private readonly register: Register;
  private current: RingFacts;

  constructor(memory: Memory) {
    this.register = new Register(memory, NOTES);
    const stored = this.register.read();
    const id = `${Date.now().toString(36)}-${Math.random().toString(36).slice(2)}`;
    this.current = stored
      ? JSON.parse(stored.blob.toString())
      : { id, startedMs: Date.now(), cursors: [], lost: {}, sinks: [], moves: [] };
    this.change({});
  }

  get facts(): Readonly<RingFacts> {
    return this.current;
  }

  renameSink(from: string, to: string): void {
    const { cursors, sinks, moves } = this.current;
    const renamed = (plan: SinkPlan) => (plan.name === from ? { ...plan, name: to } : plan);
    this.change({
      cursors: cursors.map(([name, slot]) => [name === from ? to : name, slot]),
      sinks: sinks.map(renamed),
      moves: moves.map((move) => ({ ...move, from: renamed(move.from) })),
    });
  }

  change(facts: Partial<RingFacts>): void {
    this.current = { ...this.current, ...facts };
    this.register.write(ORIGIN, 0, Buffer.from(JSON.stringify(this.current)));
  }
}
