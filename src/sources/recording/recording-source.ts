import { humanCount } from "../../formats/human.js";
import type { Gap } from "../../formats/records.js";
import { formatInstant, instantFromMs } from "../../formats/time.js";
import type { RecordingSourceSettings } from "../../recipe/settings.js";
import { NoRecordingError, openRecording, type RecordedItem, type Recording } from "../../recording/recording.js";
import { sleep } from "../../system/clock.js";
import { PermanentError } from "../../system/errors.js";
import type { RunSource } from "../source.js";
import { humanAmount, type WindowState } from "../window.js";
import { bytesWithin, findBounds, noTimes } from "./bounds.js";
import { dropPartialSample, keepBlocksWhole } from "./edges.js";
import { Feeder } from "./feeder.js";
import { decodeCheckpoint, type Progress, type RecordingContext } from "./progress.js";
import { describeMissing, openForRange, readBounds } from "./read-recording.js";
import { chooseRoute, type Route } from "./route.js";
import { streamFacts } from "./stream-facts.js";

/** How often a recording that is followed is looked at. */
const POLL_MS = 50;

export const runRecordingSource: RunSource<RecordingSourceSettings> = async (context) => {
  try {
    await replay(context);
  } catch (error) {
    if (!context.signal.aborted || error !== context.signal.reason) throw error;
  }
};

async function replay(context: RecordingContext): Promise<void> {
  const { settings, writer, clock } = context;
  const startedMs = clock.now();
  // A live recording may have nothing to show for a long time, so the run does not wait for it.
  if (settings.follow) context.ready();
  const recording = settings.follow ? await waitForRecords(context) : await openForRange(settings.dir, settings);
  const saved = writer.checkpoint && decodeCheckpoint(writer.checkpoint);
  if (recording.info && !saved) writer.describe(streamFacts(settings, recording.info));
  checkTimes(context, recording);

  const route = chooseRoute(context, recording);
  const progress = saved?.progress ?? { bounds: await boundsOf(context, recording, route, startedMs), passes: 0 };
  if (!settings.follow) {
    const isKnown = settings.repeat !== true && !route.recut?.offset && !route.recut?.length;
    if (isKnown) context.expect((await bytesWithin(recording, progress.bounds)) * Number(settings.repeat));
    context.ready();
  }

  const feeder = new Feeder(context, progress, saved?.intake, route.recut);
  while (!progress.exhausted && (settings.repeat === true || progress.passes < settings.repeat)) {
    await playPass(context, recording, progress, feeder);
    checkOffsetWasReached(context, route, progress.window);
    progress.exhausted = !progress.place || (progress.window && !progress.window.opened);
    feeder.nextPass();
  }
}

async function playPass(context: RecordingContext, recording: Recording, progress: Progress, feeder: Feeder) {
  const { settings, writer, signal } = context;
  const grow = () => {
    feeder.showAll();
    return growth(context, recording);
  };
  const rest = { ...progress.bounds, from: progress.place ?? progress.bounds.from };
  const gaps: Gap[] = [];
  for await (const item of readBounds(recording, rest, settings.follow ? grow : undefined)) {
    if (feeder.satisfied) break;
    if (item.kind !== "records") {
      gaps.push(gapOf(context, item));
      continue;
    }
    if (!writer.hasRoom) await writer.room(signal);
    signal.throwIfAborted();
    await feeder.feed(gaps, item);
    if (feeder.satisfied) break;
  }
  await feeder.endPass(gaps);
}

function gapOf({ report }: RecordingContext, item: Exclude<RecordedItem, { kind: "records" }>): Gap {
  if (item.kind === "gap") {
    const { offset: _offset, record: _record, count: _count, ...gap } = item.gap;
    return gap;
  }
  report("warn", "segment.missing", { path: item.file ?? null, message: describeMissing(item) });
  const [records, bytes] = [item.end.record - item.start.record, item.end.offset - item.start.offset];
  return { reason: "missing-input", records, bytes, start: null, end: null };
}

async function boundsOf(context: RecordingContext, recording: Recording, route: Route, startedMs: number) {
  const { follow, delay, start, offset } = context.settings;
  const range = { ...route.seek };
  if (delay !== undefined && !start && !offset) {
    const at = formatInstant(instantFromMs(startedMs - delay));
    range.start = { at };
    if ((recording.allSegments[0]?.start ?? at) < at) {
      const message = `the time-shift begins with what was recorded at ${at}; "start" or "offset" begins elsewhere`;
      context.report("info", "shift.started", { start: at, message });
    }
  }
  const grow = follow ? () => growth(context, recording) : undefined;
  const bounds = await findBounds(recording, range, { grow, alignBytes: route.alignBytes });
  if (!route.recut) await keepBlocksWhole(context, recording, bounds);
  if (context.settings.repeat !== 1 && !follow) await dropPartialSample(context, recording, route, bounds);
  return bounds;
}

async function waitForRecords(context: RecordingContext): Promise<Recording> {
  const { dir } = context.settings;
  let recording: Recording | undefined;
  for (let looks = 0; !recording; looks++) {
    try {
      recording = await openRecording(dir);
    } catch (error) {
      if (!(error instanceof NoRecordingError)) throw error;
      const message = `${error.message}; waiting for one to begin there`;
      if (looks === 0) context.report("info", "recording.waiting", { dir, message });
      await pause(context);
    }
  }
  while (!recording.info) await growth(context, recording);
  return recording;
}

async function growth(context: RecordingContext, recording: Recording): Promise<void> {
  await pause(context);
  await recording.refresh();
}

async function pause({ clock, signal }: RecordingContext): Promise<void> {
  await sleep(clock, POLL_MS, signal);
  signal.throwIfAborted();
}

function checkTimes({ settings, writer }: RecordingContext, recording: Recording): void {
  if (writer.info.clock !== "none") return;
  if (settings.pace !== "none" && "speed" in settings.pace) throw noTimes(recording.dir, '"pace" follows stored times');
  for (const key of ["offset", "length"] as const) {
    if (settings[key]?.unit === "ms") throw noTimes(recording.dir, `${key} is a duration`);
  }
}

function checkOffsetWasReached(
  { settings }: RecordingContext,
  { recut }: Route,
  window: WindowState | undefined,
): void {
  const offset = recut?.offset;
  if (!offset || !window || window.opened) return;
  if (offset.value === (offset.unit === "records" ? window.records : offset.unit === "bytes" ? window.bytes : 0))
    return;
  const size = `${humanAmount({ unit: "bytes", value: window.bytes })} in ${humanCount(window.records, "record")}`;
  const lasting = humanAmount({ unit: "ms", value: (window.nanos ?? 0) / 1e6 });
  throw new PermanentError(
    `the offset ${humanAmount(offset)} is past the end: with this framing, ${settings.dir} holds ${size} (${lasting})`,
  );
}
