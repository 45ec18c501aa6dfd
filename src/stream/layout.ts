// Where things are in a ring's memory. Only processes of one run share it, so the layout needs no version.
const KiB = 1024;
const MiB = 1024 * KiB;

export interface Area {
  offset: number;
  bytes: number;
}

export const TAIL: Area = { offset: 0, bytes: 8 };
export const GATE: Area = { offset: 64 * KiB, bytes: 64 * KiB };
export const NOTES: Area = { offset: 1 * MiB, bytes: 1 * MiB };
/** Room for a checkpoint that holds a partial record of the largest size. */
export const HEAD: Area = { offset: 2 * MiB, bytes: 36 * MiB };
export const SCRATCH: Area = { offset: 38 * MiB, bytes: 26 * MiB };

export const MAX_CURSORS = 512;
const CURSOR_BYTES = 256 * KiB;

export function cursorArea(slot: number): Area {
  return { offset: 64 * MiB + slot * CURSOR_BYTES, bytes: CURSOR_BYTES };
}

export const FIRST_CHUNK_OFFSET = cursorArea(MAX_CURSORS).offset;
