import type { FileSourceSettings } from "../../recipe/settings.js";
import { PermanentError } from "../../system/errors.js";
import { captureReader, withPayloadReader } from "./choose-reader.js";
import { type FileContext, type Input, type InputFile, nameInput, openInput, warnOfInput } from "./open-input.js";
import { decodeCheckpoint, type Place } from "./place.js";
import { Playback, type Reader } from "./playback.js";
import { hasOwnTimes } from "./stream-facts.js";

/** Reads files as one stream, from where the last commit left off. */
export async function runFileSource(context: FileContext): Promise<void> {
  const { place, intake } = decodeCheckpoint(context.writer.checkpoint, context.settings);
  if (place.failure !== undefined) throw new PermanentError(place.failure);
  if (isFinished(place, context.settings)) return context.ready();

  let input: Input;
  try {
    input = await openInput(context);
  } catch (error) {
    if (context.signal.aborted) return;
    throw error;
  }
  const files = "captures" in input ? input.captures : input.payloads;
  const playback = new Playback(context, place, files, await hasOwnTimes(context.settings, input));
  const play = (reader: Reader) => playPasses(playback, reader, files);
  if ("captures" in input) await play(captureReader(playback, input.captures, intake));
  else await withPayloadReader(playback, input.payloads, intake, play);
}

async function playPasses(playback: Playback, reader: Reader, files: InputFile[]): Promise<void> {
  const { context, place } = playback;
  const { settings } = context;
  if (reader.passBytes !== undefined && settings.repeat !== true) context.expect(reader.passBytes * settings.repeat);
  if (place.pass) playback.checkLaterFiles(place.pass);
  while (!isFinished(place, settings) && !context.signal.aborted) {
    place.pass ??= {};
    if (!(await reader.read(place.pass))) return;
    if (!place.pass.opened) {
      place.exhausted = true;
      const isEmpty = files.every(({ file }) => file.bytes === 0);
      const why = isEmpty ? "there is no payload in" : "the source's settings leave no record of";
      warnOfInput(context, `nothing was read: ${why} ${nameInput(files)}`);
    }
    place.pass = undefined;
    place.passes++;
    playback.risingTimes.nextPass();
    playback.ready();
    playback.commit();
    if (!isFinished(place, settings)) await playback.room();
  }
}

/** A pass that is under way is finished, even if a reload has lowered `repeat` below it. */
function isFinished({ pass, passes, exhausted }: Place, { repeat }: FileSourceSettings): boolean {
  return !pass && (exhausted === true || (repeat !== true && passes >= repeat));
}
