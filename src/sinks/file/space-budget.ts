import { RESERVE_BYTES } from "../../recording/store.js";
import { reserveTooLarge } from "./folder-checks.js";
import type { SinkParts } from "./sink-parts.js";

const WANTED_BYTES = 256 * 1024 * 1024;
/** A file, its index, its folder and its catalog line each round up to a block. */
const SEGMENT_OVERHEAD_BYTES = 16 * 1024;
/** Kept above `min_free` for what is written without asking: seals, sidecars, the catalog. */
const MARGIN_BYTES = 64 * 1024;

/** A write was not tried, because it would break `min_free`. */
export class ReserveReachedError extends Error {
  readonly code = "ENOSPC";

  constructor(
    readonly freeBytes: number,
    readonly neededBytes: number,
    /** Set if not even an empty disk has that much. */
    readonly never: Error | undefined,
  ) {
    super("space.min_free is reached");
  }
}

/** The check before a write. It spends a grant from the run's ledger, so that the disk is seldom asked. */
export class SpaceBudget {
  private leftBytes = 0;
  private grantedMs = 0;
  private dir: string | undefined;

  constructor(private readonly parts: SinkParts) {}

  /** Throws a `ReserveReachedError` unless the write leaves `min_free`. Without that setting it asks nothing. */
  async spend(root: string | undefined, writeBytes: number, opensSegment: boolean): Promise<void> {
    const { settings, context, store } = this.parts;
    const { min_free: reserveBytes, poll } = settings.space;
    if (reserveBytes === undefined) return;
    const dir = root ?? store.dir;
    const headroomBytes = root === undefined && !store.hasReserve ? RESERVE_BYTES : 0;
    const neededBytes = writeBytes + (opensSegment ? SEGMENT_OVERHEAD_BYTES : 0) + headroomBytes;
    // Other programs write too, so a grant does not hold for ever.
    const isFresh = dir === this.dir && context.clock.monotonic() - this.grantedMs < Math.max(poll, 5000);
    if (!isFresh || neededBytes > this.leftBytes) {
      // Compaction needs room for a second catalog.
      const minFreeBytes = reserveBytes + MARGIN_BYTES + (root === undefined ? store.file.bytes : 0);
      const wantedBytes = Math.max(neededBytes, WANTED_BYTES);
      const { grantedBytes, freeBytes, totalBytes } = await context.space.claim({
        dir,
        minFreeBytes,
        neededBytes,
        wantedBytes,
      });
      this.dir = dir;
      this.leftBytes = grantedBytes;
      this.grantedMs = context.clock.monotonic();
      if (grantedBytes === 0) {
        const never =
          minFreeBytes + neededBytes > totalBytes ? reserveTooLarge(dir, reserveBytes, totalBytes) : undefined;
        throw new ReserveReachedError(freeBytes, minFreeBytes + neededBytes, never);
      }
    }
    this.leftBytes -= neededBytes;
  }

  /** The next write asks again. */
  expire(): void {
    this.leftBytes = 0;
  }

  release(): void {
    if (this.dir !== undefined) this.parts.context.space.release();
    this.dir = undefined;
  }
}
