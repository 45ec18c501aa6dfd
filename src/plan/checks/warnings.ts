// What is legal but unwise.
import { humanBytes, humanCount, humanDuration } from "../../formats/human.js";
import { isLoopback } from "../../recipe/addresses.js";
import type { FileSinkSettings, SourceSettings } from "../../recipe/settings.js";
import { expectedRate } from "../stream-facts.js";
import { roomFor } from "./amounts.js";
import type { Sink, SinkRule, Source } from "./rule.js";

/** Each capture process costs some 50 MiB before it holds any data. */
const MOST_LONE_PROCESSES = 16;

export const SINK_WARNINGS: SinkRule[] = [warnUnbounded, warnSmallBuffer, warnOpenListener];

function warnUnbounded(sink: Sink, source: Source): void {
  const { settings } = sink;
  if (settings.type !== "file" || endsByItself(source.settings) || isBounded(settings)) return;
  if (Object.keys(settings.keep).length > 0 || settings.space.when_full === "evict") {
    const message = `${sink.label} writes one file that grows without bound: only sealed files are ever deleted`;
    sink.warn(
      "unbounded-recording",
      sink.has("keep") ? "keep" : "space",
      message,
      "add rotate: { every: 10m } or { size: 1GiB }",
    );
  } else {
    const hint =
      "add rotate and keep, such as keep: { size: 500GiB }, or protect the disk with space: { min_free: 10GiB }";
    sink.warn(
      "unbounded-recording",
      "",
      `${sink.label} has no bound on its size, so it grows until the disk is full`,
      hint,
    );
  }
}

function endsByItself(source: SourceSettings): boolean {
  if (source.stop_after) return true;
  if (source.restart.policy === "always") return false;
  if (source.type === "generate") return source.count !== undefined;
  if (source.type === "file") return source.repeat !== true;
  return (
    source.type === "recording" &&
    source.repeat !== true &&
    (!source.follow || (source.end ?? source.length) !== undefined)
  );
}

function isBounded({ rotate, keep, space, when }: FileSinkSettings): boolean {
  if (space.min_free !== undefined || (when && "until" in when)) return true;
  const seals = rotate.size ?? rotate.every ?? rotate.records ?? (rotate.on_mark || when !== undefined);
  return Boolean(seals) && (Object.keys(keep).length > 0 || space.when_full === "evict");
}

/** Only UDP cannot be made to wait. */
function warnSmallBuffer(sink: Sink, source: Source): void {
  if (sink.settings.type !== "file" || source.settings.type !== "udp") return;
  const { when_full, poll, timeout, stall_timeout } = sink.settings.space;
  const rate = expectedRate(source.settings);
  if (when_full !== "wait" || rate === undefined || !sink.has("space")) return;
  const [key, waitMs] = timeout
    ? ["timeout", timeout]
    : stall_timeout
      ? ["stall_timeout", stall_timeout]
      : ["poll", poll];
  const { buffer } = source.settings;
  const holdsMs = (buffer / rate) * 1000;
  if (holdsMs >= waitMs) return;
  const holds = `the ${humanBytes(buffer)} buffer of ${source.label} is full after ${humanDuration(holdsMs)}`;
  const hint = `give the source buffer: ${roomFor((rate * waitMs) / 1000)}, or shorten space.${key}`;
  sink.warn("small-buffer", `space.${key}`, `a wait for space can last ${humanDuration(waitMs)}, but ${holds}`, hint);
}

export function warnOpenListener(component: Source | Sink): void {
  const { settings } = component;
  const listen = "listen" in settings ? settings.listen : undefined;
  if (!listen || listen.scheme === "unix" || isLoopback(listen.host)) return;
  if (settings.type !== "serve") {
    const message = `anyone who can reach port ${listen.port} can send data to ${component.label}`;
    component.warn("open-listener", "listen", message, "listen on 127.0.0.1, or guard the port with a firewall");
  } else if (settings.allow.length === 0 || settings.allow.some((range) => range.endsWith("/0"))) {
    const message = `anyone who can reach port ${listen.port} can read the stream of ${component.label}`;
    component.warn(
      "open-listener",
      "listen",
      message,
      "listen on 127.0.0.1, or add allow: [10.0.0.0/8] with your own range",
    );
  }
}

export function warnManyProcesses(sources: Source[]): void {
  const alone = sources.filter((source) => !source.has("process"));
  if (alone.length <= MOST_LONE_PROCESSES) return;
  const message = `${humanCount(alone.length, "source")} each get a process of their own, which costs memory`;
  alone[0]?.warn("many-processes", "", message, "give groups of them the same process value, such as process: group-1");
}
