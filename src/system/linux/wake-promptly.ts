import { libc } from "./libc.js";

const prctl = libc("int prctl(int option, unsigned long value)");
const getpriority = libc("int getpriority(int which, unsigned int who)");
const schedulingPolicy = libc("int sched_getscheduler(int thread)");
const syscall = libc("long syscall(long number, long thread, const void *attributes, long flags)");

const PR_SET_TIMERSLACK = 29;
const [SCHED_OTHER, SCHED_FIFO] = [0, 1];
/** glibc has had a function for it only since 2.41. */
const SCHED_SETATTR: Partial<Record<string, number>> = { x64: 314, arm64: 274 };
const SchedAttr = { bytes: 48, policy: 4, nice: 16, priority: 20, runtime: 24 } as const;
const SHORTEST_SLICE_NANOS = 100_000;
/** How much a thread sleeps is judged over this long. */
const WINDOW_MS = 50;

/** To be told of each sleep of the thread, in times of `performance.now`. A busy thread tells of sleeps of no length. */
export type SleepListener = (fromMs: number, untilMs: number) => void;

/**
 * Asks that the calling thread's sleeps end on time. Where that is allowed, it gets the lowest real-time priority, but
 * only while it sleeps for half of the time, so that it cannot take a processor from all else. Otherwise it gets short
 * turns: since Linux 6.12 such a thread seldom waits for another's turn to end. A refusal only costs precision.
 */
export function wakePromptly(): SleepListener {
  // Whoever chose a policy, as with `chrt`, knows better.
  const isUsual = schedulingPolicy(0) === SCHED_OTHER;
  const nice = getpriority(0, 0);
  const setRealTime = (isWanted: boolean) => {
    const isSet = isUsual && schedule(isWanted, nice);
    prctl(PR_SET_TIMERSLACK, 1);
    return isSet;
  };
  if (nice > 0 || !setRealTime(true)) {
    setRealTime(false);
    return () => {};
  }
  let [isRealTime, sleptMs, sinceMs] = [true, 0, performance.now()];
  return (fromMs, untilMs) => {
    sleptMs += untilMs - fromMs;
    if (untilMs - sinceMs < WINDOW_MS) return;
    const isModest = sleptMs >= (untilMs - sinceMs) / 2;
    if (isModest !== isRealTime && setRealTime(isModest)) isRealTime = isModest;
    [sleptMs, sinceMs] = [0, untilMs];
  };
}

function schedule(isRealTime: boolean, nice: number): boolean {
  const setAttributes = SCHED_SETATTR[process.arch];
  const attributes = Buffer.alloc(SchedAttr.bytes);
  attributes.writeUInt32LE(SchedAttr.bytes);
  attributes.writeUInt32LE(isRealTime ? SCHED_FIFO : SCHED_OTHER, SchedAttr.policy);
  attributes.writeInt32LE(nice, SchedAttr.nice);
  attributes.writeUInt32LE(isRealTime ? 1 : 0, SchedAttr.priority);
  attributes.writeUInt32LE(isRealTime ? 0 : SHORTEST_SLICE_NANOS, SchedAttr.runtime);
  return setAttributes !== undefined && syscall(setAttributes, 0, attributes, 0) === 0;
}
