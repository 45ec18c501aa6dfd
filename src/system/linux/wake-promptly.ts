import { libc } from "./libc.js";

const prctl = libc("int prctl(int option, unsigned long value)");
const getpriority = libc("int getpriority(int which, unsigned int who)");
const schedulingPolicy = libc("int sched_getscheduler(int thread)");
const syscall = libc("long syscall(long number, long thread, const void *attributes, long flags)");

const PR_SET_TIMERSLACK = 29;
const SCHED_OTHER = 0;
/** glibc has had a function for it only since 2.41. */
const SCHED_SETATTR: Partial<Record<string, number>> = { x64: 314, arm64: 274 };
const SchedAttr = { bytes: 48, nice: 16, runtime: 24 } as const;
const SHORTEST_SLICE_NANOS = 100_000;

/**
 * Asks that the calling thread's sleeps end on time, and not up to 50 µs late, and for short turns on the processor:
 * since Linux 6.12 such a thread need not wait for another's turn to end. Neither takes a privilege or a larger share.
 * A refusal only costs precision.
 */
export function wakePromptly(): void {
  prctl(PR_SET_TIMERSLACK, 1);
  const setAttributes = SCHED_SETATTR[process.arch];
  // A real-time policy, as from `chrt`, is better still.
  if (setAttributes === undefined || schedulingPolicy(0) !== SCHED_OTHER) return;
  const attributes = Buffer.alloc(SchedAttr.bytes);
  attributes.writeUInt32LE(SchedAttr.bytes);
  attributes.writeInt32LE(getpriority(0, 0), SchedAttr.nice);
  attributes.writeUInt32LE(SHORTEST_SLICE_NANOS, SchedAttr.runtime);
  syscall(setAttributes, 0, attributes, 0);
}
