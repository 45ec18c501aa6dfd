// The banner that says whether all is well.
import { humanCount, humanDuration } from "../../formats/human.js";
import { inForceText, sinkCondition, sourceCondition, type Tone } from "../condition.js";
import { RATE_STEP_MS, type Rates } from "../page-data.js";
import type { RunStatus } from "../status.js";
import { h, type View } from "./dom.js";

export interface Verdict {
  tone: Tone;
  title: string;
  lines: string[];
}

const MOST_LINES = 5;
const EXCLAMATION = "M12 6.5v7M12 17.4v.1";
const SIGNS: Record<Tone, string> = {
  ok: "m7 12.5 3.5 3.5 6.5-7.5",
  warn: EXCLAMATION,
  bad: EXCLAMATION,
  off: "M7 12h10",
};

export function verdictOf(status: RunStatus, rates: Rates): Verdict {
  const { state, problems, sources, sinks } = status;
  if (!status.healthy) return { tone: "bad", title: humanCount(problems.length, "problem"), lines: problems };
  if (state === "starting") return { tone: "warn", title: "Starting", lines: ["Not all is receiving yet."] };
  if (state !== "running") return { tone: "off", title: "Stopping", lines: ["Sinks write what they still hold."] };

  const conditions = [
    ...sources.map((source) => ({ ...sourceCondition(source), subject: `Source ${source.name}` })),
    ...sinks.map((sink) => ({ ...sinkCondition(sink), subject: `Sink ${sink.name}` })),
  ];
  const lastGap = rates.gaps.findLastIndex((count) => count > 0);
  const sinceGapMs = (rates.gaps.length - lastGap) * RATE_STEP_MS;
  const lines = [
    ...(lastGap >= 0 ? [`Data was lost ${humanDuration(sinceGapMs)} ago.`] : []),
    ...(status.reload.in_force ? [] : [inForceText(status.reload)]),
    ...conditions
      .filter(({ tone }) => tone === "warn" || tone === "bad")
      .map(({ subject, word }) => `${subject}: ${word}.`),
  ];
  if (lines.length > 0) return { tone: "warn", title: "Running, but worth a look", lines };
  const parts = `${humanCount(sources.length, "source")} and ${humanCount(sinks.length, "sink")}`;
  return { tone: "ok", title: "All is well", lines: [`${parts}, with no problems.`] };
}

export function lostContact(lastContact: Date | undefined, error: unknown): Verdict {
  const since = lastContact ? `What is shown is from ${lastContact.toLocaleString()}. ` : "";
  const cause = `The run has stopped or cannot be reached (${error instanceof Error ? error.message.trim() : error}).`;
  return { tone: "bad", title: "No contact with takeup", lines: [cause, `${since}This page keeps trying.`] };
}

export function verdictView({ tone, title, lines }: Verdict): View {
  return h(
    `.verdict.${tone}`,
    h("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, h("path", { d: SIGNS[tone] })),
    h(
      "div",
      h("strong", title),
      ...lines.slice(0, MOST_LINES).map((line) => h("p", line)),
      lines.length > MOST_LINES && h("p", `and ${lines.length - MOST_LINES} more.`),
    ),
  );
}
