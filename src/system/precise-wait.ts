/** A sleep overshoots by the kernel's timer slack (50 µs) and the time to wake, so the last stretch is spun. */
const SPIN_MS = 0.12;
/** A load takes some 10 ns, so this many pass well within a millisecond. */
const LOADS_PER_MS = 25_000;

const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

/** Blocks the thread until `performance.now()` reaches the given time. Only for a few milliseconds. */
export function blockUntil(monotonicMs: number): void {
  const sleepMs = monotonicMs - performance.now() - SPIN_MS;
  if (sleepMs > 0) Atomics.wait(neverSignalled, 0, 0, sleepMs);
  for (let leftMs = monotonicMs - performance.now(); leftMs > 0; leftMs = monotonicMs - performance.now()) {
    // Each reading of the clock makes garbage, whose collection would cost more precision than the spin gains.
    for (let loads = (20 + leftMs * LOADS_PER_MS) | 0; loads > 0; loads--) Atomics.load(neverSignalled, 0);
  }
}
