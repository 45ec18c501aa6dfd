// Judges a finished soak's folder by the sender's log. It shares no code with takeup.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { checkRecording } from "./check-recording.mjs";
import { readRecords, recordOf } from "./records.mjs";
import { takeup } from "./run.mjs";

const MiB = 1024 * 1024;
/** A capture's limit allows for its sources' buffers. */
const LIMITS = { supervisorBytes: 200 * MiB, captureBytes: 300 * MiB, descriptors: 100 };
/** Nothing that the soak does excuses these. */
const ALARMS = ["text", "capture.output", "source.failed", "segment.lost", "hook.failed", "log.dropped"];

const readLog = (folder) => JSON.parse(readFileSync(join(folder, "log.json"), "utf8"));

/** A fault has a `text`, and its place: a `time`, or a `stream` and a record's `number`. */
export function checkFiles(folder) {
  const log = readLog(folder);
  const lines = readFileSync(join(folder, "events.jsonl"), "utf8").trim().split("\n");
  const events = lines.map((line) => JSON.parse(line));
  const results = new Map();
  for (const dir of Object.keys(log.recordings)) results.set(dir, checkRecording(folder, dir, log, events, results));
  const recordings = [...results.values()];
  const faults = [
    ...recordings.flatMap((result) => result.faults),
    ...checkClients(folder, log),
    ...log.samples.flatMap(checkSample),
    ...events.filter(isAlarming).map(({ time, event, message }) => ({ time, text: `${event}: ${message}` })),
  ];
  return { faults, summary: summarize(log, recordings) };
}

/** takeup's own view of each recording must be clean too. */
export async function checkWithCommands(folder) {
  const faults = [];
  for (const dir of Object.keys(readLog(folder).recordings)) {
    const moved = readdirSync(join(folder, "moved", dir));
    await takeup(folder, "verify", dir, ...(moved.length > 0 ? ["--allow-missing"] : [])).catch((error) => {
      faults.push({ text: `${dir}: verify fails: ${error.stderr}` });
    });
  }
  return faults;
}

export function describeFault({ text, time, stream, number }, actions) {
  const isLater = (action) => (time ? action.time > time : action.next[stream] > number);
  if (!time && actions[0]?.next[stream] === undefined) return `FAULT ${text}`;
  const place = actions.some(isLater) ? actions.findIndex(isLater) : actions.length;
  const around = actions.slice(Math.max(0, place - 4), place + 2);
  const line = (action) => `    ${action.time} ${stream ? `at record ${action.next[stream]}: ` : ""}${action.text}`;
  return [`FAULT ${text}`, ...around.map(line)].join("\n");
}

function isAlarming({ event, message, code }) {
  if (event === "sink.failed") return !message.includes("impossible");
  return event === "capture.exited" ? Boolean(code) : ALARMS.includes(event);
}

function checkSample(sample) {
  const { time, books } = sample;
  const total = (parts, unit) => parts.reduce((sum, part) => sum + part[unit], 0);
  const isOff = ({ received, parts }) => ["records", "bytes"].some((unit) => total(parts, unit) !== received[unit]);
  return [
    ...books.filter(isOff).map((sink) => ({ time, text: `the books do not balance: ${JSON.stringify(sink)}` })),
    ...Object.entries(LIMITS)
      .filter(([key, limit]) => sample[key] > limit)
      .map(([key, limit]) => ({ time, text: `${key} is ${sample[key]}, over the limit of ${limit}` })),
  ];
}

/** A connection may be cut anywhere, but holds the stream exactly until then. */
function checkClients(folder, { excuses }) {
  const names = readdirSync(join(folder, "clients"));
  const wasDropped = (first, next) =>
    excuses.some(({ reason, from, to }) => reason === "kernel" && from.plain <= first && next <= to.plain);
  const faults = names.flatMap((name) => {
    const { numbers, rest } = readRecords("plain", readFileSync(join(folder, "clients", name)));
    const fault = (number, what) => ({ stream: "plain", number, text: `client ${name}: ${what} after ${number}` });
    const jumps = numbers.slice(0, -1).filter((number, place) => {
      const next = numbers[place + 1];
      return next <= number || (next > number + 1 && !wasDropped(number + 1, next));
    });
    const last = numbers.at(-1);
    const isCutRecord = last === undefined || rest.equals(recordOf("plain", last + 1).subarray(0, rest.length));
    return [...jumps.map((number) => fault(number, "a jump")), ...(isCutRecord ? [] : [fault(last, "wrong bytes")])];
  });
  return names.length > 0 ? faults : [{ text: "no client got anything" }];
}

function summarize({ actions, runs, samples }, recordings) {
  const total = (key) => recordings.reduce((sum, result) => sum + result[key], 0);
  const peak = (key) => samples.reduce((most, sample) => Math.max(most, sample[key]), 0);
  const reasons = Object.create(null);
  for (const { reason } of recordings.flatMap(({ gaps }) => gaps)) reasons[reason] = (reasons[reason] ?? 0) + 1;
  const gaps = Object.entries(reasons).map(([reason, count]) => `${count} ${reason}`);
  return [
    `${actions.length} actions in ${runs} runs`,
    `${total("records")} records read in ${total("segments")} segments of ${recordings.length} recordings`,
    `gaps: ${gaps.join(", ")}`,
    `at most ${Math.round(peak("supervisorBytes") / MiB)} MiB and ${peak("descriptors")} descriptors in the supervisor, ` +
      `${Math.round(peak("captureBytes") / MiB)} MiB in a capture`,
  ].join("\n");
}
