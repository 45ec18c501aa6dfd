import type { HeaderSetting } from "../../formats/segment-facts.js";
import type { FileSinkSettings } from "../../recipe/settings.js";
import { recover } from "../../recording/recover.js";
import { saveIfThereIsRoom } from "../../recording/remove-segment.js";
import type { SealOutcome } from "../../recording/seal.js";
import { Store } from "../../recording/store.js";
import { finishesWithin } from "../../system/clock.js";
import { type Disk, isDiskFull, systemDisk } from "../../system/disk.js";
import { codeOf, messageOf, PermanentError } from "../../system/errors.js";
import type { Sink, SinkCommand, SinkContext, SinkDetails } from "../sink.js";
import { AgeClock } from "./age-clock.js";
import { countSink } from "./cadence.js";
import { Drafts, readHeaderSetting } from "./drafts.js";
import { checkMount, checkReserve } from "./folder-checks.js";
import { FullDisk } from "./full-disk.js";
import { Hooks } from "./hooks.js";
import { Journal, type Saved } from "./journal.js";
import { type Machinery, Pump } from "./pump.js";
import { Recorder } from "./recorder.js";
import { Retention } from "./retention.js";
import { openSchedule, type Schedule } from "./schedule.js";
import { Sealer } from "./sealer.js";
import { type SinkParts, Troubles } from "./sink-parts.js";
import { takeOver } from "./takeover.js";
import { Trigger } from "./trigger.js";

/** Long enough for a killed process to be gone. */
const LOCK_WAIT_MS = 3000;
/** How long `ctl rotate` waits to name the sealed file. */
const ROTATE_REPLY_MS = 5000;

export async function openFileSink(
  settings: FileSinkSettings,
  context: SinkContext,
  disk: Disk = systemDisk,
): Promise<Sink<FileSinkSettings>> {
  const { when } = settings;
  const schedule = when && ("trigger" in when ? new Trigger(when.trigger, context) : await openSchedule(when, context));
  const store = new Store(settings.dir, disk, () => checkMount(disk, settings));
  const parts = { settings, context, store, troubles: new Troubles(context) };
  const sink = new FileSink(parts, schedule, await readHeaderSetting(settings));
  await sink.open();
  return sink;
}

class FileSink implements Sink<FileSinkSettings> {
  done: Promise<void> = Promise.resolve();
  private readonly machinery: Machinery;
  private readonly pump: Pump;
  private readonly drafts: Drafts;
  private readonly hooks: Hooks;
  private readonly ageClock: AgeClock;
  private readonly trigger: Trigger | undefined;
  private readonly sealListeners = new Set<(outcome: SealOutcome) => void>();
  private hasStarted = false;

  constructor(
    private readonly parts: SinkParts,
    schedule: Schedule | undefined,
    header: HeaderSetting,
  ) {
    this.trigger = schedule instanceof Trigger ? schedule : undefined;
    if (this.trigger) this.trigger.shots = (parts.context.cursor.saved as Saved | undefined)?.shots ?? [];
    this.ageClock = new AgeClock(parts);
    const journal = new Journal(parts, this.trigger);
    this.drafts = new Drafts(parts, journal, header);
    const sealer = new Sealer(parts, { stamp: () => this.stamp(), sealed: (outcomes) => this.sealed(outcomes) });
    const recorder = new Recorder(parts, journal, this.drafts, sealer);
    const retention = new Retention(parts, this.ageClock, {
      unsealed() {
        const { files, bytes } = sealer.waiting;
        return { files: files + (recorder.segment ? 1 : 0), bytes: bytes + (recorder.segment?.fileBytes ?? 0) };
      },
      hasFailedHook: (id) => this.hooks.failed.has(id),
      changed: () => sealer.saveSoon(),
    });
    this.hooks = new Hooks(parts, () => {
      retention.request();
      sealer.saveSoon();
    });
    const fullDisk = new FullDisk(parts, recorder, sealer, retention);
    this.machinery = { journal, recorder, sealer, retention, fullDisk, schedule };
    this.pump = new Pump(parts, this.machinery);
  }

  /** Rejects for what can never work. A disk that is merely full is left to `when_full`. */
  async open(): Promise<void> {
    const { store, settings } = this.parts;
    store.isDurable = settings.sync !== "never";
    try {
      await checkMount(store.disk, settings);
      await checkReserve(store.disk, settings);
      await this.start();
    } catch (error) {
      if (!isDiskFull(error)) {
        await this.machinery.recorder.segment?.close();
        await store.release();
        if (codeOf(error) === undefined) throw error;
        const message = `cannot record to ${settings.dir}: ${messageOf(error)}. Check "dir" and its permissions`;
        throw new PermanentError(message, { cause: error });
      }
    }
    const uncount = countSink();
    const writing = this.pump.run(this.hasStarted ? undefined : () => this.start());
    this.done = writing.finally(uncount).finally(() => this.close());
  }

  details(): SinkDetails {
    const { recorder, sealer, fullDisk, schedule } = this.machinery;
    return {
      trouble: this.parts.troubles.first,
      disk_full: fullDisk.isFull || undefined,
      standby: schedule && schedule.msLeft(this.parts.context.clock.now()) === 0,
      file: recorder.segment?.path,
      segments: sealer.sealedCount,
    };
  }

  update(settings: FileSinkSettings): void {
    const { recorder, retention, fullDisk } = this.machinery;
    const changed = (key: keyof FileSinkSettings) => JSON.stringify(settings[key]) !== JSON.stringify(before[key]);
    const before = this.parts.settings;
    this.parts.settings = settings;
    this.parts.store.isDurable = settings.sync !== "never";
    if (changed("rotate")) this.pump.rotation.begin();
    if (changed("on_sealed")) this.hooks.restart();
    if (changed("space")) {
      this.pump.budget.expire();
      fullDisk.reconsider();
    }
    if (changed("sync")) {
      recorder.cancelLaterSync();
      recorder.syncLater();
    }
    if (this.hasStarted) retention.request();
    this.pump.gatherer.nudge();
  }

  async command({ command }: SinkCommand): Promise<unknown> {
    if (command === "rotate") return this.rotate();
    if (command !== "trigger") throw new Error(`"${command}" is for serve sinks, and this is a file sink`);
    if (!this.trigger) throw new Error('this sink has no trigger: give it "when: { trigger: { before, after } }"');
    const { stream, report } = this.parts.context;
    const records = stream.head.records - this.trigger.fire().fromRecord;
    if (this.hasStarted) this.machinery.journal.commit();
    this.pump.gatherer.nudge();
    report("info", "trigger.fired", { records_before: records, message: "saving the records around this moment" });
    return { records_before: records };
  }

  private async start(): Promise<void> {
    const { parts, machinery } = this;
    const { store, context } = parts;
    const { journal, recorder, sealer, retention, fullDisk } = machinery;
    await store.acquire(LOCK_WAIT_MS);
    this.ageClock.start();
    const recovery = await recover(store, {
      stream: context.stream.id,
      continues: (state) => state.resume.stream === context.stream.id && state.settings === this.drafts.digest,
      stamp: this.stamp(),
      onOutcome: (outcome) => sealer.announce(outcome),
    });
    for (const path of recovery.salvaged) {
      const message = `the end of an interrupted segment could not be read as records: its bytes are in ${path}`;
      context.report("warn", "segment.salvaged", { path, message });
    }
    takeOver(parts, journal, recovery);
    recorder.resume(recovery.open);
    fullDisk.root = recovery.open?.state.root;
    this.hasStarted = true;
    await saveIfThereIsRoom(store);
    this.hooks.restart();
    retention.request(1);
  }

  private stamp() {
    return { sealedMs: this.ageClock.now(), hookDue: this.parts.settings.on_sealed ? true : undefined };
  }

  private sealed(outcomes: SealOutcome[]): void {
    const { journal, retention } = this.machinery;
    for (const outcome of outcomes) {
      for (const listener of this.sealListeners) listener(outcome);
      if (!outcome.loss) continue;
      const { reason, records, bytes, start, end } = outcome.loss;
      this.parts.context.cursor.discard({ reason, records, bytes, start, end });
      journal.commit();
    }
    this.hooks.add(outcomes.map(({ segment }) => segment));
    retention.request(outcomes.length);
  }

  /** All that the source has delivered by now goes into the file that is sealed. */
  private async rotate(): Promise<unknown> {
    const { store, context } = this.parts;
    const { recorder, journal, schedule } = this.machinery;
    const isWriting = context.cursor.waitingBytes > 0 || context.cursor.position !== context.cursor.committed;
    if (!recorder.segment && (!isWriting || schedule?.msLeft(context.clock.now()) === 0)) return { sealed: null };
    const lastRecord = journal.end.record + (recorder.segment ? 0 : 1);
    this.pump.rotation.requestedAt = context.stream.head.records;
    this.pump.gatherer.nudge();
    let path: string | null = null;
    let listener = (_outcome: SealOutcome) => {};
    const sealed = new Promise<void>((resolve) => {
      listener = ({ segment }) => {
        if (segment.firstRecord + segment.records < lastRecord) return;
        path = store.layout.sealed(segment);
        resolve();
      };
    });
    this.sealListeners.add(listener);
    const isDone = await finishesWithin(context.clock, ROTATE_REPLY_MS, sealed);
    this.sealListeners.delete(listener);
    return isDone ? { sealed: path } : { sealed: null, pending: true };
  }

  private async close(): Promise<void> {
    const { store, context } = this.parts;
    const { recorder, sealer, retention } = this.machinery;
    try {
      if (!this.hasStarted) return;
      await recorder.end(false).finally(() => sealer.close());
      await this.hooks.close();
      await retention.close();
      await sealer.close();
      if (sealer.failure) throw sealer.failure;
      if (store.file.isSaved) return;
      const message = `the catalog of ${store.dir} could not be saved: the next run, or verify --repair, completes it`;
      context.report("error", "catalog.unsaved", { message });
    } finally {
      await store.release();
    }
  }
}
