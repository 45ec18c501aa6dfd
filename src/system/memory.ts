/** A sparse address space that starts as zeros. Only the parts that are touched take up memory. */
export interface Memory {
  /** A region never crosses a multiple of `WINDOW_BYTES`, and two regions overlap only if they start together. */
  region(offset: number, bytes: number): Buffer;
  /** Gives a region's memory back to the system. Its views must not be used again. */
  discard(offset: number, bytes: number): void;
  close(): void;
}

export const WINDOW_BYTES = 256 * 1024 * 1024;

/** Memory that ends with the process. */
export function privateMemory(): Memory {
  const regions = new Map<number, Buffer>();
  return {
    region(offset, bytes) {
      const known = regions.get(offset);
      if (known && known.length >= bytes) return known.subarray(0, bytes);
      const grown = Buffer.from(new ArrayBuffer(bytes));
      known?.copy(grown);
      regions.set(offset, grown);
      return grown;
    },
    discard: (offset) => regions.delete(offset),
    close: () => regions.clear(),
  };
}
