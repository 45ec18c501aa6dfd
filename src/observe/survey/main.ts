// The survey's process. It answers each list of sinks with the JSON of a `Storage`.
import { constants, getPriority, setPriority } from "node:os";
import { finishesWithin, systemClock } from "../../system/clock.js";
import type { Storage } from "../page-data.js";
import { DiskSurvey } from "./disk-survey.js";
import { RecordingSurvey } from "./recording-survey.js";
import type { SurveyedSink } from "./surveyed-sink.js";

/** What takes longer is in a later answer. */
const PATIENCE_MS = 500;

// Never higher than it is, which only root may ask for.
setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
const recordingSurvey = new RecordingSurvey(systemClock);
const diskSurvey = new DiskSurvey(systemClock);

process.on("message", async (sinks: SurveyedSink[]) => {
  await finishesWithin(systemClock, PATIENCE_MS, recordingSurvey.update(sinks.map(({ dir }) => dir)));
  const recordings = sinks.map(({ name, dir }) => ({ sink: name, ...recordingSurvey.of(dir) }));
  const disks = await diskSurvey.of(sinks, (dir) => recordingSurvey.of(dir)?.timeline?.bytes ?? 0);
  process.send?.(JSON.stringify({ ...disks, recordings } satisfies Storage));
});
// An ordinary exit would wait for a question to a dead share.
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
