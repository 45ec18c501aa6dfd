import type { SinkPlan } from "../plan/plan.js";
import type { FolderMove } from "../stream/notes.js";
import type { Ring } from "../stream/ring.js";
import type { RingCursor } from "../stream/ring-cursor.js";
import { later } from "../stream/stream.js";

/**
 * The folders that reloads have taken sinks away from, noted in the ring. If the process dies before one is sealed,
 * its successor does that. If the reload is rolled back, the sink goes on where that folder ends.
 */
export class FolderMoves {
  constructor(private readonly ring: Ring) {}

  /** Call it before the ring's notes get the new plans. */
  note(plans: SinkPlan[]): void {
    const left = this.ring.notes.facts.sinks.filter(
      (old) =>
        folderOf(old) !== undefined &&
        plans.some((plan) => plan.name === old.name && !isSamePlace(plan, old)) &&
        !this.moves.some(({ from }) => isSamePlace(from, old)),
    );
    this.store([...this.moves, ...left.map((from) => ({ from }))]);
  }

  /** The earlier plans of a sink whose folders may have an open segment. One that a plan still uses is left to it. */
  unsealed(name: string, plans: SinkPlan[]): SinkPlan[] {
    const open = this.moves.flatMap(({ from, endsAt }) => (from.name === name && !endsAt ? from : []));
    return open.filter((from) => !plans.some((plan) => folderOf(plan) === folderOf(from)));
  }

  /** All before this sink have closed, and it has yet to read. */
  onTurn(plan: SinkPlan, cursor: RingCursor): void {
    const back = this.moves.find(({ from }) => isSamePlace(from, plan));
    const moves = this.moves.map((move) =>
      move.from.name === plan.name && !move.endsAt ? { ...move, endsAt: cursor.committed } : move,
    );
    if (back?.endsAt) {
      cursor.seek(later(back.endsAt, this.ring.tail));
      cursor.commit(cursor.position);
    }
    this.store(moves.filter(({ from }) => !isSamePlace(from, plan)));
  }

  /** No rollback will come. */
  forgetSealed(): void {
    this.store(this.moves.filter(({ from, endsAt }) => !endsAt && this.ring.cursorOf(from.name)));
  }

  private get moves(): FolderMove[] {
    return this.ring.notes.facts.moves;
  }

  private store(moves: FolderMove[]): void {
    if (moves.length + this.moves.length > 0) this.ring.notes.change({ moves });
  }
}

export function folderOf({ settings }: SinkPlan): string | undefined {
  return settings.type === "file" ? settings.dir : undefined;
}

function isSamePlace(a: SinkPlan, b: SinkPlan): boolean {
  return a.name === b.name && folderOf(a) === folderOf(b);
}
