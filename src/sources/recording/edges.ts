// Moves the edges of a range of samples to where the data can be cut.
import { humanCount } from "../../formats/human.js";
import type { Recording } from "../../recording/recording.js";
import { type Bounds, bytesWithin } from "./bounds.js";
import type { RecordingContext } from "./progress.js";
import type { Route } from "./route.js";

/** A header can say that samples come in blocks, which mean nothing without their start. */
export async function keepBlocksWhole({ writer, settings }: RecordingContext, recording: Recording, bounds: Bounds) {
  const { messages, cutBytes = 1, sampleBytes = 1 } = writer.info;
  if (messages || cutBytes <= Math.ceil(sampleBytes)) return;
  const edge = async (byte: number) => {
    if (byte >= recording.end.offset) return byte;
    await recording.listAround(({ offset }) => offset > byte);
    // Every segment starts with a block, even after a run that ended inside one.
    const segmentStart = recording.allSegments.findLast(({ offset }) => offset <= byte)?.offset ?? 0;
    return byte - ((byte - segmentStart) % cutBytes);
  };
  if (!settings.follow) bounds.until.offset = await edge(bounds.from.offset + (await bytesWithin(recording, bounds)));
  const start = await edge(bounds.from.offset);
  if (start < bounds.from.offset) bounds.from = await recording.locateByte(start);
}

/** After a partial sample, every sample of the next pass would be cut in the wrong place. */
export async function dropPartialSample(context: RecordingContext, recording: Recording, route: Route, bounds: Bounds) {
  const { messages, sampleBytes = 1 } = context.writer.info;
  const { dir, end } = recording;
  if (messages || context.settings.framing || sampleBytes <= 1 || end.offset === 0) return;
  const bytes = route.alignBytes
    ? end.offset % route.alignBytes
    : end.offset - (await recording.locateRecord(end.record - 1)).offset;
  if (bytes === 0 || bytes >= sampleBytes) return;
  if (bounds.from.offset + (await bytesWithin(recording, bounds)) < end.offset) return;
  bounds.until.offset = end.offset - bytes;
  const message = `${dir} ends with a partial sample of ${humanCount(bytes, "byte")}, which "repeat" leaves out`;
  context.report("warn", "input.warning", { message });
}
