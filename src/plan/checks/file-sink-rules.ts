import { createRequire } from "node:module";
import { quoted } from "../../formats/format-error.js";
import { type NameTemplate, parseNameTemplate } from "../../formats/name-template.js";
import { segmentFormat } from "../../formats/segment-formats.js";
import { listed } from "../../recipe/suggest.js";
import { messageOf } from "../../system/errors.js";
import { initialInfo, inputBringsFacts } from "../stream-facts.js";
import { checkFitsBuffer, checkSamples } from "./amounts.js";
import { checkKeyframes } from "./keyframes.js";
import { selfAndAbove } from "./paths.js";
import { checkProgram } from "./peers.js";
import type { Sink, SinkRule, Source } from "./rule.js";

type FileSink = Sink<"file">;

export const FILE_SINK_RULES: SinkRule<"file">[] = [
  checkName,
  checkMode,
  checkRotate,
  checkSpace,
  checkFormat,
  checkWhen,
  checkMount,
  (sink) => sink.settings.on_sealed && checkProgram(sink, "on_sealed.command", sink.settings.on_sealed.command),
];

function checkName(sink: FileSink): void {
  const { name } = sink.settings;
  const template = name === undefined ? undefined : templateOf(sink, name);
  if (name === undefined || !template) return;
  const [printf, digits] = (template.fields.size === 0 && /%0?(\d*)d/.exec(name)) || [];
  const [constantTime] = (template.fields.has("time") && /(?<!\{)\{time:[^%{}]*\}/.exec(name)) || [];
  if (printf) {
    const hint = name.includes("%Y") ? `write {time:${name}}` : `write {index:${digits || 1}}`;
    sink.error("bad-value", "name", `${printf} is not filled in outside braces`, hint);
  } else if (constantTime) {
    sink.error("bad-value", "name", `${constantTime} is the same at all times`, "write it like {time:%Y-%m-%d-%H%M%S}");
  } else if (!template.fields.has("time") && sink.settings.zone !== "UTC" && !sink.settings.rotate.align) {
    sink.refuse(["zone"], "without {time} in name or rotate.align", "remove it; a schedule has its own when.zone");
  }
}

function templateOf(sink: FileSink, name: string): NameTemplate | undefined {
  try {
    return parseNameTemplate(name);
  } catch (error) {
    const [, reason = messageOf(error), hint] = /^(.*?): (.*)$/s.exec(messageOf(error)) ?? [];
    sink.error("bad-value", "name", reason, hint);
    return undefined;
  }
}

function checkMode(sink: FileSink): void {
  const { mode } = sink.settings;
  if (mode === "segments") return;
  const hint = "remove it, or use mode: segments";
  if (!sink.has("rotate")) {
    sink.refuse(["keep"], `with mode: ${mode} and no rotate, which is one file`, "add rotate, or remove it");
  } else if (mode === "overwrite" && !sink.settings.name?.includes("{index")) {
    const message = "mode: overwrite can rotate only through numbered names, or old files would stay among the new";
    sink.error("needs-key", "rotate", message, 'put {index} in name, such as name: "{index}.bin"');
  }
  const { when_full } = sink.settings.space;
  if (when_full === "evict" || when_full === "spill") {
    sink.error("cannot-work", "space.when_full", `mode: ${mode} cannot ${when_full}`, hint);
  }
}

function checkRotate(sink: FileSink, source: Source): void {
  const { align, every, at } = sink.settings.rotate;
  if (align && !every) sink.refuse(["rotate.align"], "without rotate.every", "add the period, such as every: 10m");
  if (at === "keyframe") checkKeyframes(sink, "rotate.at", source);
}

function checkSpace(sink: FileSink): void {
  const { when_full, spill_to } = sink.settings.space;
  if (when_full === "spill" && spill_to.length === 0) {
    sink.error(
      "needs-key",
      "space.when_full",
      "when_full: spill needs somewhere to spill to",
      "add spill_to: [FOLDER]",
    );
  }
  if (when_full !== "spill" && spill_to.length > 0) {
    sink.refuse(["space.spill_to"], `with when_full: ${when_full}`, "write when_full: spill, or remove it");
  }
  if (when_full === "drop" || when_full === "stop") {
    const reason = `with when_full: ${when_full}, which never waits`;
    sink.refuse(["space.timeout", "space.stall_timeout"], reason, "remove it, or write when_full: wait");
  }
}

function checkFormat(sink: FileSink, source: Source): void {
  const { format, header } = sink.settings;
  if (format === "raw" || format === "pcap") {
    const hint = "choose sigmf, dada, filterbank or wav, or put the facts in the source's meta";
    sink.refuse(["header"], `with format: ${format}`, hint);
    return;
  }
  // The input or the template may hold what the recipe lacks. Both are read only when the sink starts.
  const templated = typeof header === "string";
  if (inputBringsFacts(source.settings) || (templated && (format === "dada" || format === "sigmf"))) return;
  const writer = segmentFormat(format);
  const info = initialInfo(source.settings);
  const setting = templated ? { template: "", keys: {} } : { keys: header ?? {} };
  const refusal = writer.refusal?.(info, setting);
  const missing = refusal ? [] : writer.missingKeys(info, setting);
  if (refusal) sink.error("cannot-work", header ? "header" : "format", refusal);
  if (missing.length > 0) {
    const where = (key: string) => `${key} to ${key.startsWith("header") ? "this sink" : source.label}`;
    sink.error(
      "needs-key",
      "format",
      `format: ${format} needs ${listed(missing, "and")}`,
      `add ${listed(missing.map(where), "and")}`,
    );
  }
}

function checkWhen(sink: FileSink, source: Source): void {
  const { when } = sink.settings;
  if (!when) return;
  if ("cron" in when) checkCron(sink, when.cron, when.zone);
  else if ("trigger" in when) {
    const { before, after } = when.trigger;
    if (before.value === 0 && after.value === 0) {
      sink.error(
        "needs-key",
        "when.trigger",
        "this trigger would record nothing",
        "write trigger: { before: 5s, after: 10s }",
      );
    }
    checkSamples(sink, { "when.trigger.before": before, "when.trigger.after": after }, source);
    checkFitsBuffer(sink, "when.trigger.before", before, source);
  } else if (when.from && when.until && when.until <= when.from) {
    sink.error("cannot-work", "when.until", "when.until is not after when.from", "swap them");
  }
}

function checkCron(sink: FileSink, pattern: string, timezone: string): void {
  // Loaded here because few recipes have a schedule, and planning is synchronous.
  const { Cron }: typeof import("croner") = createRequire(import.meta.url)("croner");
  const hint = 'write minute, hour, day, month and weekday, such as "0 20 * * MON-FRI"';
  try {
    // The planner reads no clock, so it looks for a match from a fixed day on.
    if (!pattern.includes(":") && new Cron(pattern, { timezone }).nextRun(new Date(0))) return;
    sink.error("bad-value", "when.cron", `${quoted(pattern)} matches no minute of any year`, hint);
  } catch (error) {
    const reason = messageOf(error).replace(/^CronPattern: /, "");
    sink.error("bad-value", "when.cron", `${quoted(pattern)} is not a cron pattern: ${reason}`, hint);
  }
}

function checkMount(sink: FileSink): void {
  const { require_mount: mount, dir } = sink.settings;
  if (typeof mount !== "string" || selfAndAbove(dir).includes(mount) || `${dir}${mount}`.includes("${")) return;
  sink.error(
    "cannot-work",
    "require_mount",
    `${dir} is not under ${mount}`,
    "name the mount point that holds dir, or write true",
  );
}
