import { FormatError } from "../format-error.js";
import { humanCount } from "../human.js";
import { type FileBytes, type PayloadLayout, type Warn, wholeSamples } from "../payload-layout.js";
import { without } from "../segment-facts.js";
import { formatInstant } from "../time.js";
import {
  absurdField,
  fieldsOf,
  MAX_HEADER_BYTES,
  PLACE_KEYS,
  parseHeader,
  spectrumInfo,
  startOf,
} from "./filterbank-header.js";

export async function readFilterbank(file: FileBytes, warn: Warn): Promise<PayloadLayout> {
  const head = await file.read(0, MAX_HEADER_BYTES);
  const { entries, bytes: headerBytes } = parseHeader(head);
  const fields = fieldsOf(entries);
  if (fields.nbits === undefined) throw new FormatError(headerBytes, "the header ends without nbits");
  const absurd = absurdField(Object.fromEntries(entries.map(({ key, value }) => [key, value])));
  if (absurd) {
    const entry = entries.findLast(({ key }) => key === absurd.key);
    throw new FormatError(entry?.byte ?? 0, `${absurd.key} is ${entry?.value}, but must be ${absurd.wanted}`);
  }

  const info = spectrumInfo(fields);
  const payload = wholeSamples(headerBytes, file.size - headerBytes, info.cutBytes, warn);
  const spectra = payload.bytes / info.sampleBytes;
  if (Number(fields.nsamples) > spectra) {
    warn(`it is truncated: nsamples is ${fields.nsamples}, but it holds ${humanCount(spectra, "sample")}`);
  }
  const start = startOf(fields);
  const origin = {
    format: "filterbank",
    header: head.toString("base64", 0, headerBytes),
    ...(start !== undefined && { start: formatInstant(start) }),
    skippedBytes: 0,
  };
  return { ...payload, info: { ...info, meta: without(fields, PLACE_KEYS), origin }, start, stretches: [], fields };
}
