/** A sleep overshoots by the kernel's timer slack (50 µs) and the time to wake, so the last stretch is spun. */
const SPIN_MS = 0.1;

const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

/** Blocks the thread until `performance.now()` reaches the given time. Only for a few milliseconds. */
export function blockUntil(monotonicMs: number): void {
  const sleepMs = monotonicMs - performance.now() - SPIN_MS;
  if (sleepMs > 0) Atomics.wait(neverSignalled, 0, 0, sleepMs);
  while (performance.now() < monotonicMs);
}
