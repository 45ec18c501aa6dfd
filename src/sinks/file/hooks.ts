import { humanDuration } from "../../formats/human.js";
import type { HookSettings } from "../../recipe/settings.js";
import type { SealedSegment } from "../../recording/segment.js";
import { finishesWithin, sleep, whenAborted } from "../../system/clock.js";
import { messageOf } from "../../system/errors.js";
import { Chore, type SinkParts } from "./sink-parts.js";

const GRACE_MS = 1000;
/** A handover waits this long for hooks. The successor runs those that are left. */
const HANDOVER_MS = 250;

/** Runs `on_sealed` for one segment after another. The catalog lists a segment as due until its hook has succeeded. */
export class Hooks {
  /** Their attempts are used up. The next run tries again. */
  readonly failed = new Set<number>();
  private readonly due = new Set<number>();
  private readonly chore = new Chore(() => this.work());
  private readonly stop = new AbortController();

  constructor(
    private readonly parts: SinkParts,
    private readonly onDone: () => void,
  ) {}

  add(segments: Iterable<SealedSegment>): void {
    if (!this.parts.settings.on_sealed) return;
    for (const { id, hookDue } of segments) if (hookDue) this.due.add(id);
    if (this.due.size > 0) this.chore.request();
  }

  /** For new settings, and at the start. */
  restart(): void {
    this.failed.clear();
    this.parts.troubles.clear("hook");
    this.add(this.parts.store.catalog.present.values());
  }

  async close(): Promise<void> {
    const { signal, clock, report } = this.parts.context;
    const idle = this.chore.idle();
    await Promise.race([idle, whenAborted(signal)]);
    if (this.due.size > 0) await finishesWithin(clock, HANDOVER_MS, idle);
    this.stop.abort();
    await idle;
    if (this.due.size === 0 || !this.parts.settings.on_sealed) return;
    const message = `on_sealed has yet to run for ${this.due.size} of the segments: the next sink on this folder runs it`;
    report(signal.reason === "handover" ? "info" : "warn", "hook.postponed", { segments: this.due.size, message });
  }

  private async work(): Promise<void> {
    const { store } = this.parts;
    for (const id of this.due) {
      const segment = store.catalog.present.get(id);
      const failure = segment && (await this.runWithRetries(segment));
      if (this.stop.signal.aborted && failure) return;
      this.due.delete(id);
      if (!segment) continue;
      if (failure) this.giveUp(segment, failure);
      // A file that was appended to meanwhile is another segment under the same id, and has its own turn.
      else if (store.catalog.present.get(id) === segment) store.add({ type: "hooked", id });
      else if (store.catalog.present.has(id)) this.due.add(id);
      if (!failure) this.parts.troubles.clear("hook");
      this.onDone();
    }
  }

  /** Resolves to why it failed, if it did. */
  private async runWithRetries(segment: SealedSegment): Promise<string | undefined> {
    const { context, store } = this.parts;
    const path = store.layout.sealed(segment);
    for (let attempt = 1; ; attempt++) {
      const hook = this.parts.settings.on_sealed;
      if (!hook || this.stop.signal.aborted) return hook && "it was interrupted";
      const failure = await this.runOnce(hook, segment).catch(messageOf);
      if (!failure || attempt >= hook.attempts || this.stop.signal.aborted) return failure;
      context.report("warn", "hook.retrying", {
        path,
        attempt,
        message: `on_sealed for ${path}: ${failure}; trying again`,
      });
      await sleep(context.clock, Math.min(30_000, 250 * 2 ** (attempt - 1)), this.stop.signal);
    }
  }

  private async runOnce({ command, cwd, timeout }: HookSettings, segment: SealedSegment): Promise<string | undefined> {
    const { context, store } = this.parts;
    // The hook itself may have moved it, just before a crash.
    if (!(await store.disk.stat(store.layout.sealed(segment)))) return undefined;
    const { startChild } = await import("../../system/child.js");
    const child = await startChild({ command, cwd, env: this.variables(segment) }, context);
    const over = new AbortController();
    const interrupt = () => over.abort();
    this.stop.signal.addEventListener("abort", interrupt);
    if (this.stop.signal.aborted) interrupt();
    const exit = await Promise.race([child.exited, sleep(context.clock, timeout, over.signal)]);
    interrupt();
    this.stop.signal.removeEventListener("abort", interrupt);
    await child.end(this.stop.signal.aborted ? 100 : GRACE_MS);
    if (!exit) return `${command[0]} did not finish within ${humanDuration(timeout)}`;
    return exit.code === 0 ? undefined : child.explain(exit);
  }

  private giveUp(segment: SealedSegment, failure: string): void {
    const { context, store, troubles } = this.parts;
    const path = store.layout.sealed(segment);
    for (const id of this.failed) if (this.failed.size > 1000 && !store.catalog.present.has(id)) this.failed.delete(id);
    this.failed.add(segment.id);
    const message = `on_sealed failed for ${path}: ${failure}. The file is kept, and the next run tries again`;
    troubles.set("hook", message);
    context.report("error", "hook.failed", { path, index: segment.index, message });
  }

  private variables(segment: SealedSegment): Record<string, string> {
    const { context, settings, store } = this.parts;
    const { sidecar, root } = segment;
    return {
      TAKEUP_PATH: store.layout.sealed(segment),
      TAKEUP_NAME: segment.path,
      TAKEUP_DIR: store.dir,
      TAKEUP_SINK: context.name,
      TAKEUP_SOURCE: settings.from,
      TAKEUP_INDEX: String(segment.index),
      TAKEUP_BYTES: String(segment.bytes),
      TAKEUP_RECORDS: String(segment.records),
      TAKEUP_OFFSET: String(segment.offset),
      TAKEUP_START: segment.start,
      TAKEUP_END: segment.end,
      TAKEUP_FORMAT: segment.format,
      TAKEUP_CHECKSUM: segment.checksum ?? "",
      TAKEUP_SIDECAR: sidecar ? store.layout.sealed({ path: sidecar.path, root }) : "",
    };
  }
}
