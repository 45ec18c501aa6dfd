import { inputBringsFacts } from "../stream-facts.js";
import type { Sink, Source } from "./rule.js";

/** Refuses a key that needs keyframes, where the stream is known to have none. */
export function checkKeyframes(sink: Sink, key: string, source: Source): void {
  const { framing } = source.settings;
  if (framing === "mpegts" || (framing === undefined && inputBringsFacts(source.settings))) return;
  const hint = "add framing: mpegts to the source if it carries MPEG-TS; no other stream has keyframes";
  sink.error("needs-key", key, `${key} needs keyframes, and ${source.label} does not look for them`, hint);
}
