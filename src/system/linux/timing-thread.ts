// The entry point of a thread that sends datagrams at their times. It does nothing else and makes next to no garbage.
import { parentPort, workerData } from "node:worker_threads";
import { koffi } from "./libc.js";
import { DATAGRAMS_PER_CALL, FULL_BUFFER_WAIT_MS, MMSGHDR_BYTES, sendmmsg } from "./sending-socket.js";
import { Control, clockOriginMs, TIMETABLE_SLOTS, type Timetable } from "./timetable.js";
import { wakePromptly } from "./wake-promptly.js";

/** Waking takes a varying time, so the last stretch is spun. More spinning costs processor time and gains little. */
const SPIN_MS = 0.015;

const { control, dueMs, progress, progressAddress, fd, messagesAddress, stallMs } = workerData as Timetable;
const noted = new Float64Array(koffi.view(progressAddress, 8));
const originMs = clockOriginMs();
/** Of the last datagram that left: when it was due, and how far behind that the queue was being played. */
let lastDueMs = 0;
let behindMs = 0;

const onSleep = wakePromptly();
// The first call looks the function up, which takes longer than a datagram may be late.
sendmmsg(fd, messagesAddress, 0, 0);
parentPort?.postMessage("ready");
for (;;) {
  const news = Atomics.load(control, Control.news);
  if (Atomics.load(control, Control.stop)) break;
  const waitMs = Atomics.load(control, Control.errno) ? Number.POSITIVE_INFINITY : sendWhatIsDue();
  const fromMs = performance.now();
  if (waitMs > 0) Atomics.wait(control, Control.news, news, waitMs);
  onSleep(fromMs, waitMs > 0 ? performance.now() : fromMs);
}

/** Returns how long to sleep. */
function sendWhatIsDue(): number {
  const sent = Atomics.load(control, Control.sent);
  const waiting = (Atomics.load(control, Control.queued) - sent) | 0;
  if (waiting === 0) return Number.POSITIVE_INFINITY;
  const first = sent & (TIMETABLE_SLOTS - 1);
  const firstDueMs = dueMs[first] ?? 0;
  const stepMs = firstDueMs - lastDueMs;
  let shiftMs = Math.max(0, behindMs - stepMs + Math.min(Math.max(0, stepMs), stallMs) / 2);
  let nowMs = originMs + performance.now();
  if (nowMs - firstDueMs - shiftMs > stallMs) shiftMs = nowMs - firstDueMs;
  const leaveMs = firstDueMs + shiftMs;
  if (leaveMs - nowMs > 1.5 * SPIN_MS) return leaveMs - nowMs - SPIN_MS;
  for (; nowMs < leaveMs; nowMs = originMs + performance.now()) {
    // Each reading of the clock makes garbage.
    for (let loads = 0; loads < 50; loads++) Atomics.load(control, Control.stop);
  }

  const most = Math.min(waiting, TIMETABLE_SLOTS - first, DATAGRAMS_PER_CALL);
  let count = 1;
  while (count < most && (dueMs[first + count] ?? 0) + shiftMs <= nowMs) count++;
  count = sendmmsg(fd, messagesAddress + first * MMSGHDR_BYTES, count, 0);
  if (count < 0) return onFailure(koffi.errno());
  noted[0] = progress[first + count - 1] ?? 0;
  Atomics.store(control, Control.sent, sent + count);
  lastDueMs = dueMs[first + count - 1] ?? 0;
  behindMs = shiftMs;
  return 0;
}

function onFailure(errno: number): number {
  if (errno === koffi.os.errno.EAGAIN || errno === koffi.os.errno.EINTR) return FULL_BUFFER_WAIT_MS;
  Atomics.store(control, Control.errno, errno);
  return 0;
}
