// A write costs much the same whatever its size, so the more file sinks share a process, the less often each acts.

let sinks = 0;

/** Returns the function to call when the sink has closed. */
export function countSink(): () => void {
  sinks++;
  return () => {
    sinks--;
  };
}

/** The longest that a record waits in the ring for others to join it. */
export function gatherMs(): number {
  return Math.min(400, Math.max(100, 2 * sinks));
}

/** A write that comes this long after the last look first checks that the open file still has its name. */
export function lookEveryMs(): number {
  return Math.min(2000, Math.max(50, 10 * sinks));
}
