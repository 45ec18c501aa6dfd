import { setImmediate as turn } from "node:timers/promises";

/** A `Clock` that moves only when told to. */
export function fakeClock(start = Date.UTC(2026, 0, 1)) {
  let elapsed = 0;
  let wall = start;
  const timers = new Set();
  return {
    now: () => wall + elapsed,
    monotonic: () => elapsed,
    after(delayMs, callback) {
      const timer = { due: elapsed + Math.max(0, delayMs), callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    get timers() {
      return timers.size;
    },
    /** Lets time pass, firing timers in order. */
    async advance(ms) {
      const end = elapsed + ms;
      for (;;) {
        const [next] = [...timers].filter(({ due }) => due <= end).sort((a, b) => a.due - b.due);
        if (!next) break;
        timers.delete(next);
        elapsed = Math.max(elapsed, next.due);
        next.callback();
        await turn();
      }
      elapsed = end;
    },
    /** Sets the wall clock forward or back, as an administrator would. No time passes. */
    jump(ms) {
      wall += ms;
    },
  };
}
