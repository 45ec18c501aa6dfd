import { humanBytes, humanCount } from "../src/formats/human.js";
import type { Gap } from "../src/formats/records.js";

/** `overrun: 12 records (15.4 KiB) lost from … to …`. */
export function gapText({ reason, records, bytes, start, end, skipped, filled }: Gap): string {
  const size = bytes === null ? undefined : humanBytes(bytes);
  const count = records === null ? undefined : humanCount(records, "record");
  const amount = count && size ? `${count} (${size})` : (count ?? size ?? "an unknown amount");
  const when = `${start ? ` from ${shortTime(start)}` : ""}${end ? ` to ${shortTime(end)}` : ""}`;
  return `${reason}: ${amount} ${skipped ? "skipped" : "lost"}${when}${filled ? ", filled with zeros" : ""}`;
}

/** To the millisecond. */
export function shortTime(time: string): string {
  return time.replace(/(\.\d{3})\d+Z$/, "$1Z");
}
