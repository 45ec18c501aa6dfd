import { humanBytes, humanDuration } from "../formats/human.js";
import { type FileSink, fileSinksOf, msUntilFull } from "../observe/disk-outlook.js";
import type { RunStatus } from "../observe/status.js";
import type { Plan } from "../plan/plan.js";
import { openRecording } from "../recording/recording.js";
import { nearestFolder } from "../recording/space-ledger.js";
import type { Clock } from "../system/clock.js";
import { systemDisk } from "../system/disk.js";
import { type DiskSpace, diskSpace } from "./disk-space.js";
import { type Finding, fail, type Outcome, ok, warn } from "./finding.js";
import { orUnknown } from "./paths.js";

type Writer = FileSink & { recordedBytes: number };

/** The sinks that write to one file system, or may spill to it. */
interface Volume {
  path: string;
  names: string[];
  writers: Writer[];
}

const SOON_MS = 7 * 86_400_000;
const MAKE_ROOM = "free some space, or bound the recordings with keep";

export async function checkDisks(plan: Plan, running: RunStatus | undefined, clock: Clock): Promise<Finding[]> {
  const measured = new Map(running?.sources.map(({ name, rate }) => [name, rate.bytes]));
  const places = fileSinksOf(plan, measured).flatMap((sink) =>
    [sink.settings.dir, ...sink.settings.space.spill_to].map(async (dir) => ({
      sink,
      spill: dir !== sink.settings.dir,
      found: await orUnknown(dir, clock, nearestFolder(systemDisk, dir)),
    })),
  );
  const volumes = new Map<number, Volume>();
  for (const { sink, spill, found } of await Promise.all(places)) {
    // The check of its permissions says why a folder cannot be reached.
    if ("result" in found) continue;
    const volume = volumes.get(found.device) ?? { path: found.path, names: [], writers: [] };
    volumes.set(found.device, volume);
    volume.names.push(sink.name);
    if (!spill) volume.writers.push({ ...sink, recordedBytes: await recordedBytes(sink, clock) });
  }
  const check = async (volume: Volume): Promise<Finding> => {
    const space = await orUnknown(volume.path, clock, diskSpace(volume.path, clock));
    return { check: "disk", names: volume.names, ...("result" in space ? space : judge(volume, space)) };
  };
  return Promise.all([...volumes.values()].map(check));
}

/** What is there already counts toward `keep`. Where it cannot be read, the forecast errs on the early side. */
async function recordedBytes({ retainedBytes, settings: { dir } }: FileSink, clock: Clock): Promise<number> {
  if (retainedBytes === null) return 0;
  const recording = await orUnknown(dir, clock, openRecording(dir));
  return "result" in recording ? 0 : recording.totals.listed.bytes;
}

function judge({ path, writers }: Volume, { mount, sizeBytes, freeBytes }: DiskSpace): Outcome {
  const ratesKnown = writers.every(({ bytesPerSecond }) => bytesPerSecond !== null);
  // Whether it fills at all does not depend on the rates, so any will do for those that are not known.
  const paced = writers.map((writer) => ({ ...writer, bytesPerSecond: writer.bytesPerSecond ?? 1 }));
  const fullInMs = msUntilFull(freeBytes, paced);
  const timed = fullInMs === 0 || (fullInMs !== null && ratesKnown);
  const disk = {
    mount,
    size_bytes: sizeBytes,
    free_bytes: freeBytes,
    full_in_seconds: timed ? Math.round(fullInMs / 1000) : null,
  };
  const place = mount ?? `the disk of ${path} (df did not name its mount)`;
  const facts = `${place} has ${humanBytes(freeBytes)} free of ${humanBytes(sizeBytes)}`;
  const reserveBytes = Math.max(0, ...writers.map((writer) => writer.reserveBytes));
  const reserve = `min_free is ${humanBytes(reserveBytes)}`;

  const outcome = (): Outcome => {
    if (reserveBytes >= sizeBytes) return fail(`${facts}, and ${reserve}: no write can ever fit`, "lower min_free");
    if (writers.length === 0) return freeBytes > 0 ? ok(`${facts} to spill to`) : warn(facts, "free some space");
    if (fullInMs === null) return ok(`${facts}, and retention keeps room on it`);
    if (fullInMs === 0) {
      const goesOn = writers.every(({ evicts, settings }) => evicts || settings.space.when_full === "spill");
      return (goesOn ? warn : fail)(`${facts}${reserveBytes > 0 ? `, and ${reserve}` : ""}: it is full`, MAKE_ROOM);
    }
    if (!ratesKnown) return ok(`${facts}; the time until it is full is unknown without each source's rate`);
    const forecast = `${facts}, and would be full in ${humanDuration(fullInMs)}`;
    return fullInMs < SOON_MS ? warn(forecast, MAKE_ROOM) : ok(forecast);
  };
  return { ...outcome(), disk };
}
