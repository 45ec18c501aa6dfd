// What the runner must know about each type of source.
import { crc32 } from "node:zlib";
import { liveFields } from "../plan/live-fields.js";
import type { SourcePlan } from "../plan/plan.js";
import type { RestartSettings, SinkSettings, SourceSettings } from "../recipe/settings.js";
import type { PacerOptions } from "../stream/pacer.js";

interface Traits {
  /** It can be held back without loss. */
  waits: boolean;
  /** The reason of the gap between two attempts, if data is missed then. */
  breaks?: string;
  /** The settings that a checkpoint's place is counted in. A change to one starts the input over. */
  input?: string[];
  /** It reads ahead, and a pacer releases its records. */
  paced?: boolean;
}

const RANGE = ["framing", "offset", "length"];

const TRAITS: Record<SourceSettings["type"], Traits> = {
  udp: { waits: false },
  file: { waits: true, paced: true, input: [...RANGE, "path", "base", "format", "flow", "per_file"] },
  recording: { waits: true, paced: true, input: [...RANGE, "dir", "start", "end"] },
  tcp: { waits: true, breaks: "disconnected", input: ["framing"] },
  exec: { waits: true, breaks: "restart", input: ["framing"] },
  stdin: { waits: true, breaks: "restart", input: ["framing"] },
  generate: { waits: true, input: ["framing"] },
};

export function traitsOf({ type }: SourceSettings): Traits {
  return TRAITS[type];
}

/** Undefined if its records are readable as soon as they are read. */
export function pacingOf(settings: SourceSettings): PacerOptions | undefined {
  const pace = traitsOf(settings).paced && "pace" in settings ? settings.pace : "none";
  const delayMs = "delay" in settings ? settings.delay : undefined;
  return pace === "none" && delayMs === undefined ? undefined : { pace, delayMs };
}

function fingerprint(settings: SourceSettings, counts: (key: string) => boolean): string {
  const entries = Object.entries(settings).filter(([key]) => key === "type" || counts(key));
  const text = JSON.stringify(entries.sort(([a], [b]) => (a < b ? -1 : 1)));
  return `${text.length}-${crc32(text)}`;
}

export function inputFingerprint(settings: SourceSettings): string {
  return fingerprint(settings, (key) => traitsOf(settings).input?.includes(key) ?? false);
}

/** A source that has ended runs again only if this changes. */
export function workFingerprint(settings: SourceSettings): string {
  // The limit cuts a read that the checkpoint covers whole, so stored input could not go on from there exactly.
  const revives = (key: string) => key === "stop_after" && !traitsOf(settings).paced;
  return fingerprint(settings, (key) => revives(key) || !["process", ...liveFields(settings)].includes(key));
}

/**
 * Files do not mind when data comes, and a relay minds most. A serve sink gathers for 8 ms unless that much has
 * passed, so a slightly longer wait here takes the place of its own instead of adding to it.
 */
const LATENCY_MS: Record<SinkSettings["type"], number> = { file: 20, serve: 9, tcp: 4, exec: 4, stdout: 4, udp: 1 };

export function latencyMsFor({ sinks }: SourcePlan): number {
  return Math.min(...sinks.map(({ settings }) => LATENCY_MS[settings.type]));
}

/** The wait before a restart that follows so many failures in a row. */
export function backoffMs({ backoff, max_backoff }: RestartSettings, failures: number): number {
  return Math.min(max_backoff, backoff * 2 ** Math.min(60, Math.max(0, failures - 1)));
}
