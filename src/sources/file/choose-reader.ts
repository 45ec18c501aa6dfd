import type { RangeSettings } from "../../recipe/settings.js";
import { createIntake } from "../create-intake.js";
import { inBytes, pastTheEnd, type Scale, sizeOf } from "./byte-range.js";
import { cutFiles } from "./cut-files.js";
import type { CaptureFile, PayloadFile } from "./data-file.js";
import { captureFeeds, payloadFeeds } from "./feeds.js";
import { JoinedFiles } from "./joined-files.js";
import { type FileContext, type InputFile, nameInput } from "./open-input.js";
import type { Playback, Reader } from "./playback.js";
import { type RecordInput, RecordReader } from "./record-reader.js";
import { recordStart } from "./record-start.js";
import { UnitReader } from "./unit-reader.js";

export function captureReader(playback: Playback, captures: InputFile<CaptureFile>[], saved?: Uint8Array): Reader {
  const { settings, writer } = playback.context;
  const scale: Scale = { info: writer.info, unitBytes: undefined, rate: undefined };
  const ranges = {
    whole: inBytes(settings, scale),
    perFile: ifAny(inBytes(settings.per_file ?? {}, scale, "per_file.")),
  };
  const isCopy = !ifAny(settings) && !ranges.perFile && !settings.rtp && !settings.sequence;
  const bytes = captures.reduce(
    (sum, { file }) => sum + Math.max(0, file.bytes - file.records * settings.skip_bytes),
    0,
  );
  const passBytes = isCopy && keepsAllBytes(playback.context) ? bytes : undefined;
  const feeds = captureFeeds(captures);
  return new RecordReader(playback, { kind: "datagrams", name: nameInput(captures), feeds, ranges, passBytes }, saved);
}

/** Hands a reader of the files to `use`, and closes them afterwards. */
export async function withPayloadReader(
  playback: Playback,
  files: InputFile<PayloadFile>[],
  saved: Uint8Array | undefined,
  use: (reader: Reader) => Promise<void>,
): Promise<void> {
  const { context, place } = playback;
  const { settings, writer } = context;
  const { clock } = writer.info;
  const intake = await createIntake(context, "bytes");
  // The intake takes for granted that a transport stream has a PCR.
  writer.describe({ clock });
  const unit = intake.unitBytes;
  const scale: Scale = { info: writer.info, unitBytes: unit, rate: settings.rate };
  const { pieces, rest } = await cutFiles(context, files, scale);
  const joined = new JoinedFiles(pieces);
  const name = `${nameInput(files)}${settings.per_file ? ', as "per_file" leaves it' : ""}`;
  const whole = inBytes(settings, scale);
  const perFile = ifAny(rest);
  const offset = whole.offset?.unit === "bytes" ? whole.offset.value : undefined;
  const sizesTell = !perFile && keepsAllBytes(context);
  // Once under way, the source goes on with what is left of its files.
  if (settings.offset && sizesTell && !place.first && (offset ?? 0) > joined.bytes) {
    throw pastTheEnd("offset", settings.offset, name, sizeOf(joined.bytes, scale), scale.info);
  }
  try {
    if (unit) return await use(new UnitReader(playback, joined, intake, unit, whole));
    const input: RecordInput = {
      kind: "bytes",
      name,
      feeds: payloadFeeds(playback, joined),
      ranges: { whole, perFile },
      seek: sizesTell && offset ? await seek(context, joined, offset) : undefined,
      begin(skippedBytes) {
        const position = Math.min(skippedBytes, joined.bytes - 1);
        playback.begin(joined.pieceAt(position), position);
      },
      passBytes: sizesTell ? await bytesInRange(context, joined, whole) : undefined,
    };
    await use(new RecordReader(playback, input, saved));
  } finally {
    await joined.close();
  }
}

async function seek({ settings }: FileContext, joined: JoinedFiles, offset: number): Promise<RecordInput["seek"]> {
  const bytes = joined.bytes > 0 && (await recordStart(joined, Math.min(offset, joined.bytes - 1), settings.framing));
  if (!bytes) return undefined;
  const { listed, from, start, bytes: pieceBytes } = joined.pieceAt(bytes);
  return { spot: { listed, taken: from + bytes - start, end: from + pieceBytes }, bytes };
}

async function bytesInRange({ settings }: FileContext, joined: JoinedFiles, { offset, length }: RangeSettings) {
  if ([offset, length].some((amount) => amount && amount.unit !== "bytes")) return undefined;
  const edge = (byte: number) =>
    byte >= joined.bytes ? joined.bytes : byte && recordStart(joined, byte, settings.framing);
  const start = await edge(offset?.value ?? 0);
  const end = length ? await edge((offset?.value ?? 0) + length.value) : joined.bytes;
  return start === undefined || end === undefined ? undefined : end - start;
}

/** False if the framing takes bytes off each record, so that file sizes say nothing about the stream's. */
function keepsAllBytes({ settings: { framing } }: FileContext): boolean {
  return typeof framing !== "object" || "fixed" in framing;
}

function ifAny(range: RangeSettings): RangeSettings | undefined {
  return range.offset || range.length ? range : undefined;
}
