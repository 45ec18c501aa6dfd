import { humanBytes } from "../../formats/human.js";
import { type Amount, bytesPerSample } from "../../formats/stream-info.js";
import type { Component } from "../../recipe/component.js";
import type { SourceSettings } from "../../recipe/settings.js";
import { expectedRate, inputBringsFacts } from "../stream-facts.js";
import type { Source } from "./rule.js";

/** Refuses each amount in samples, by its key, where the stream is known to have none. */
export function checkSamples(
  owner: Component<unknown>,
  amounts: Record<string, Amount | undefined>,
  source: Source,
): void {
  for (const [key, amount] of Object.entries(amounts)) {
    if (amount?.unit !== "samples" || inputBringsFacts(source.settings) || source.settings.samples) continue;
    const hint = "add samples: { type: ... } to the source, or write a size, a duration or records";
    owner.error("needs-key", key, `${key} is in samples, but ${source.label} does not say what a sample is`, hint);
  }
}

/** History lives in the source's buffer. A size that is too large is an error; an estimate from `rate` is a warning. */
export function checkFitsBuffer(
  owner: Component<unknown>,
  key: string,
  amount: Amount | undefined,
  source: Source,
): void {
  const bytes = amount && bytesOf(amount, source.settings);
  if (bytes === undefined || bytes <= source.settings.buffer) return;
  const message = `${key} needs ${humanBytes(bytes)}, but the buffer of ${source.label} is ${humanBytes(source.settings.buffer)}`;
  const hint = `ask for less, or give the source buffer: ${roomFor(bytes)}`;
  if (amount?.unit === "ms") owner.warn("small-buffer", key, message, hint);
  else owner.error("cannot-work", key, message, hint);
}

/** A `buffer` value that holds this much, with a margin. */
export function roomFor(bytes: number): string {
  const mebibytes = Math.ceil((bytes * 1.25) / 2 ** 20);
  return mebibytes < 4096 ? `${mebibytes}MiB` : `${Math.ceil(mebibytes / 1024)}GiB`;
}

function bytesOf({ unit, value }: Amount, source: SourceSettings): number | undefined {
  if (unit === "bytes") return value;
  if (unit === "samples") return source.samples && value * bytesPerSample(source.samples);
  const rate = unit === "ms" ? expectedRate(source) : undefined;
  return rate && (rate * value) / 1000;
}
