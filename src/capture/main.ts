// The entry point of a capture process. It does what the supervisor asks, and seals its files if that dies.
import { closeSync } from "node:fs";
import type { SpaceLedger } from "../recording/space-ledger.js";
import { systemClock } from "../system/clock.js";
import { privateMemory } from "../system/memory.js";
import { hasFastPath } from "../system/platform.js";
import { type Message, Peer, PeerGone } from "./peer.js";
import { Pipelines } from "./pipelines.js";
import { type CaptureMethods, CHANNEL_FD, SET_ASIDE_CERTS, type SupervisorMethods } from "./protocol.js";
import type { Services } from "./services.js";

/** Events beyond this are dropped while the supervisor is not reading, so that memory stays bounded. */
const MAX_UNSENT = 20_000;
/** A service manager may signal the whole group. The supervisor's word then comes within this time. */
const SIGNAL_GRACE_MS = 1000;

if (process.env[SET_ASIDE_CERTS]) process.env.NODE_EXTRA_CA_CERTS = process.env[SET_ASIDE_CERTS];
delete process.env[SET_ASIDE_CERTS];

const linux = hasFastPath() ? await import("./fast-path.js") : undefined;
const descriptors = new Map<number, number>();
let unsent = 0;
let dropped = 0;
let exiting = false;
let isReading = false;
let ownLedger: Promise<SpaceLedger> | undefined;

function send(message: Message): void {
  if (!process.connected) return;
  unsent++;
  // A failure means that the supervisor is gone, and "disconnect" follows.
  process.send?.(message, undefined, undefined, () => {
    if (--unsent === 0 && exiting) process.exit();
  });
}

function exit(): void {
  exiting = true;
  if (unsent === 0 || !process.connected) process.exit();
}

function descriptor(handle: number): number {
  const fd = descriptors.get(handle);
  if (fd === undefined) throw new Error(`the supervisor has not passed descriptor ${handle}`);
  return fd;
}

function duplicate(handle: number): number {
  return linux?.duplicate(descriptor(handle)) ?? descriptor(handle);
}

/** Asking opens a file, which a process that is out of descriptors cannot. */
function residentBytes(): number {
  try {
    return process.memoryUsage.rss();
  } catch {
    return 0;
  }
}

const services: Services = {
  clock: systemClock,
  report(level, event, fields = {}) {
    if (unsent >= MAX_UNSENT) {
      dropped++;
      return;
    }
    if (dropped > 0) {
      const message = `${dropped} events were dropped while the supervisor was not reading`;
      supervisor.tell("event", { level: "warn", event: "log.dropped", fields: { events: dropped, message } });
      dropped = 0;
    }
    supervisor.tell("event", { level, event, fields });
  },
  descriptor,
  duplicate,
  memory: (handle) => (linux && handle !== undefined ? linux.mapSharedMemory(duplicate(handle)) : privateMemory()),
  adopt(pid) {
    supervisor.tell("child", { pid, alive: true });
    return () => supervisor.tell("child", { pid, alive: false });
  },
  onReading() {
    if (!isReading) supervisor.tell("reading", null);
    isReading = true;
  },
  spaceClaims: (holder) => ({
    claim: (request) =>
      supervisor.ask("claimSpace", { holder, request }).catch(async (error: unknown) => {
        if (!(error instanceof PeerGone)) throw error;
        ownLedger ??= import("../recording/space-ledger.js").then((module) => new module.SpaceLedger());
        return (await ownLedger).claim(holder, request);
      }),
    release: () => supervisor.tell("releaseSpace", holder),
  }),
};

const pipelines = new Pipelines(services, (report) => supervisor.tell("finished", report));

const supervisor = new Peer<SupervisorMethods, CaptureMethods>(send, {
  descriptors(handles) {
    const received = linux?.receiveDescriptors(CHANNEL_FD, handles.length) ?? [];
    for (const [place, fd] of received.entries()) descriptors.set(handles[place] ?? -1, fd);
  },
  apply: ({ jobs, reload }) => pipelines.apply(jobs, reload),
  release: (sources) => pipelines.release(sources),
  settle(handles) {
    pipelines.settle();
    const wanted = new Set(handles);
    for (const [handle, fd] of descriptors) {
      if (wanted.has(handle)) continue;
      descriptors.delete(handle);
      closeSync(fd);
    }
  },
  report: () => ({ jobs: pipelines.report(), memoryBytes: residentBytes() }),
  command: ({ source, sink, command }) => pipelines.command(source, sink, command),
  exit: () => void pipelines.retireAll().then(exit),
});

function onOrphaned(): void {
  supervisor.close();
  void pipelines.retireAll().then(exit);
}

process.on("message", (message: Message) => void supervisor.receive(message));
process.on("disconnect", onOrphaned);
if (!process.connected) onOrphaned();
// A terminal signals the whole group, and the supervisor alone decides what follows.
for (const signal of ["SIGINT", "SIGHUP"]) process.on(signal, () => {});
process.on("SIGTERM", () => systemClock.after(SIGNAL_GRACE_MS, () => void pipelines.releaseAll().then(exit)));
