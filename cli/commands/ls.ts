import { statSync } from "node:fs";
import { relative } from "node:path";
import type { Command } from "commander";
import { humanBytes, humanCount } from "../../src/formats/human.js";
import { openRecording, type Recording, type Segment, type StoredGap } from "../../src/recording/recording.js";
import { printable } from "../../src/system/printable.js";
import { gapText, shortTime } from "../gap-text.js";
import { writeOutput } from "../output.js";

export function register(program: Command): void {
  program
    .command("ls")
    .description("list a recording's segments and gaps, or say what one file holds")
    .argument("<path>", "a recording's folder, or a file")
    .option("--json", "print JSON")
    .action(list);
}

async function list(path: string, { json }: { json?: boolean }): Promise<void> {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() === false) {
    const { describeFile } = await import("../describe-file.js");
    return describeFile(path, { json });
  }
  const recording = await openRecording(path);
  await recording.findGone();
  if (recording.damagedCatalogLines.length > 0) {
    process.stderr.write(
      "takeup: warning: the catalog is damaged, so this list may lack segments: run takeup verify\n",
    );
  }
  await writeOutput(`${json ? JSON.stringify(listing(recording), null, 2) : lines(recording).join("\n")}\n`);
}

/** From the recording's folder, unless the segment was spilled to another. */
function pathOf({ dir }: Recording, { root, file }: Segment): string {
  return root === undefined ? relative(dir, file) : file;
}

function listing(recording: Recording) {
  return {
    segments: recording.segments.map((segment) => {
      const { index, bytes, records, start, end, state } = segment;
      return { path: pathOf(recording, segment), index, bytes, records, start, end, state };
    }),
    gaps: recording.gaps.map(({ reason, records, bytes, start, end, skipped, filled, count }) => {
      return { reason, records, bytes, start, end, skipped, filled, count };
    }),
  };
}

function lines(recording: Recording): string[] {
  const { segments, gaps } = recording;
  const row = (index: string, start: string, end: string, size: string, records: string, path: string) =>
    [index.padStart(6), start.padEnd(24), end.padEnd(24), size.padStart(10), records.padStart(10), path].join("  ");
  const entries = [
    ...gaps.map((gap) => ({ record: gap.record, text: `${"gap".padStart(6)}  ${storedGapText(gap)}` })),
    ...segments.map((segment) => {
      const { index, start, end, bytes, records, state, firstRecord } = segment;
      const path = pathOf(recording, segment) + (state === "sealed" ? "" : ` (${state})`);
      const text = row(String(index), shortTime(start), shortTime(end), humanBytes(bytes), String(records), path);
      return { record: firstRecord, text };
    }),
  ].sort((a, b) => a.record - b.record);
  const heading = segments.length > 0 ? [row("INDEX", "START", "END", "SIZE", "RECORDS", "PATH")] : [];
  return [...heading, ...entries.map(({ text }) => printable(text)), summary(recording)];
}

function storedGapText(gap: StoredGap): string {
  return gapText(gap) + (gap.count === undefined ? "" : `, in ${gap.count} gaps`);
}

function summary({ segments, gaps, totals }: Recording): string {
  const { listed, deleted, unlistedGone } = totals;
  const gone = segments.filter(({ state }) => state === "gone").length;
  const gapCount = gaps.reduce((sum, { count = 1 }) => sum + count, 0);
  return [
    humanCount(listed.segments, "segment") + (gone > 0 ? ` (${gone} gone)` : ""),
    humanCount(listed.records, "record"),
    `${humanBytes(listed.bytes)} of payload`,
    gapCount > 0 ? humanCount(gapCount, "gap") : "no gaps",
    ...(deleted.segments > 0 ? [`${humanCount(deleted.segments, "earlier segment")} deleted by retention`] : []),
    ...(unlistedGone.segments > 0 ? [`${humanCount(unlistedGone.segments, "earlier segment")} gone`] : []),
  ].join(", ");
}
