import { quoted } from "../../formats/format-error.js";
import { humanCount } from "../../formats/human.js";
import type { FileSourceSettings } from "../../recipe/settings.js";
import { PermanentError } from "../../system/errors.js";
import type { SourceContext } from "../source.js";
import { type CaptureFile, type DataFile, type DataFileOptions, openDataFile, type PayloadFile } from "./data-file.js";
import { type ListedFile, listFiles, unreadable } from "./list-files.js";

export type FileContext = SourceContext<FileSourceSettings>;

export interface InputFile<File extends DataFile = DataFile> {
  listed: ListedFile;
  file: File;
}

export type Input = { captures: InputFile<CaptureFile>[] } | { payloads: InputFile<PayloadFile>[] };

/** Enough to hide the latency of a network share, and far below any limit on descriptors. */
const OPEN_AT_ONCE = 8;
const MAX_TOLD_KEYS = 10;

/** Finds the files, reads their headers, and checks that they make one stream that fits the settings. */
export async function openInput(context: FileContext): Promise<Input> {
  const { settings, signal } = context;
  const listing = await listFiles(settings.path, settings.base);
  const options: DataFileOptions = {
    format: settings.format,
    flow: settings.flow,
    mayLackFlow: listing.length > 1,
    signal,
    warn: (message) => warnOfInput(context, message),
  };
  const files = withoutSecondNames(await openAll(listing, options));
  // An empty file shows no format, so it goes with any.
  const telling = files.filter(({ file }) => file.format !== "raw" || file.bytes > 0);
  const model = telling[0]?.file;
  if (model) for (const { file } of telling) checkAgreement(model, file, settings);

  if (model?.kind === "capture") {
    // Asked alone, a capture that lacks the flow lists those that it has.
    if (settings.flow && files.every(({ file }) => file.kind !== "capture" || file.records === 0)) {
      await openDataFile(model.path, { ...options, mayLackFlow: false });
    }
    return { captures: telling as InputFile<CaptureFile>[] };
  }
  if (model) refuseCaptureKeys(model, settings);
  warnOfOtherHeaders(context, telling);
  return { payloads: telling as InputFile<PayloadFile>[] };
}

export function warnOfInput({ report }: FileContext, message: string): void {
  report("warn", "input.warning", { message });
}

/** `/data/a.raw`, or `the 12 files from /data/a.raw on`. */
export function nameInput(files: readonly InputFile[]): string {
  const first = files[0]?.file.path ?? "the input";
  return files.length > 1 ? `the ${humanCount(files.length, "file")} from ${first} on` : first;
}

async function openAll(listing: ListedFile[], options: DataFileOptions): Promise<InputFile[]> {
  const files: InputFile[] = [];
  for (let next = 0; next < listing.length; next += OPEN_AT_ONCE) {
    options.signal?.throwIfAborted();
    const group = listing.slice(next, next + OPEN_AT_ONCE).map(async (listed) => {
      const file = await openDataFile(listed.path, options).catch((error) => {
        throw unreadable(error, listed.path);
      });
      return { listed, file };
    });
    // Settled first, so that the same bad file is named every time.
    await Promise.allSettled(group);
    for (const opened of group) files.push(await opened);
  }
  return files;
}

/** SigMF metadata can name any file as its data, and a folder then lists both. */
function withoutSecondNames(files: InputFile[]): InputFile[] {
  const described = new Set(files.filter(({ listed, file }) => listed.path !== file.path).map(({ file }) => file.path));
  return files.filter(({ listed }) => !described.has(listed.path));
}

function checkAgreement(model: DataFile, file: DataFile, settings: FileSourceSettings): void {
  const refuse = (aspect: (file: DataFile) => string, wayOut: string) => {
    throw new PermanentError(
      `the files do not make one stream: ${model.path} ${aspect(model)}, but ${file.path} ${aspect(file)}. ` +
        `Narrow "path" to files of one kind, or ${wayOut}`,
    );
  };
  if (model.kind !== file.kind || (model.kind === "payload" && model.format !== file.format)) {
    refuse(({ format }) => `has the format ${format}`, 'add "format: raw" to join their bytes as they are');
  }
  if (settings.samples?.rate === undefined && describeSamples(model) !== describeSamples(file)) {
    refuse((one) => `holds ${describeSamples(one)}`, 'state "samples", with type and rate, to override their headers');
  }
}

/** A stream has one header, so what a later file says differently would reach no sink. */
function warnOfOtherHeaders(context: FileContext, files: InputFile[]): void {
  const first = files[0]?.file;
  const metaOf = (file: DataFile | undefined) => ({ ...file?.info.meta, ...context.settings.meta });
  const kept = metaOf(first);
  const told = new Set<string>();
  for (const { file } of files) {
    const meta = metaOf(file);
    const keys = Object.keys({ ...kept, ...meta }).filter((key) => meta[key] !== kept[key] && !told.has(key));
    if (keys.length === 0 || told.size >= MAX_TOLD_KEYS) continue;
    for (const key of keys) told.add(key);
    const shown = (value: unknown) => (value === undefined ? "unset" : quoted(String(value)));
    const changes = keys
      .slice(0, MAX_TOLD_KEYS)
      .map((key) => `${quoted(key)} is ${shown(meta[key])}, not ${shown(kept[key])}`);
    warnOfInput(
      context,
      `the header of ${file.path} differs from that of ${first?.path}: ${changes.join("; ")}. ` +
        "Sinks get only the header of the first file that is read: to keep each, read the files apart",
    );
  }
}

function describeSamples({ info: { samples, sampleBytes, bytesPerSecond } }: DataFile): string {
  const shape = samples
    ? `${humanCount(samples.channels, "channel")} of ${samples.type}`
    : `${sampleBytes}-byte samples`;
  // Headers write the same rate with more or fewer digits.
  const rate = bytesPerSecond && Number((bytesPerSecond / (sampleBytes ?? 1)).toPrecision(10));
  return `${shape} at ${rate ? `${rate} Hz` : "no stated rate"}`;
}

function refuseCaptureKeys({ path, format }: DataFile, { flow, rtp, skip_bytes, sequence }: FileSourceSettings): void {
  const keys = Object.entries({ flow, rtp, skip_bytes, sequence }).flatMap(([key, set]) => (set ? [`"${key}"`] : []));
  if (keys.length === 0) return;
  const hint = skip_bytes ? '. To skip the start of each file, use "per_file: { offset: SIZE }"' : "";
  throw new PermanentError(
    `${path} has the format ${format} and holds no datagrams: remove ${keys.join(" and ")}, ` +
      `which only packet captures take${hint}`,
  );
}
