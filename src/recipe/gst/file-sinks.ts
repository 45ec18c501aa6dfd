import { posix } from "node:path";
import { type Block, durationText, type Element, sizeText } from "./element.js";
import type { Upstream } from "./sources.js";

const NEXT_FILE = ["buffer", "discont", "key-frame", "key-unit-event", "max-size", "max-duration"] as const;

const withoutPlaceholders = (name: string) => name.replace(/[{}]/g, "$&$&");

export function filesink(element: Element): Block {
  const location = element.required("location");
  if (location === "/dev/stdout") return { type: "stdout" };
  element.ignore("buffer-mode", "buffer-size");
  const mode = element.flag("append") ? "append" : "overwrite";
  return { type: "file", dir: posix.dirname(location), name: withoutPlaceholders(posix.basename(location)), mode };
}

export function multifilesink(element: Element, upstream: Upstream): Block {
  const files = element.positive("max-files");
  if (element.flag("post-messages")) element.note("post-messages has become the segment.sealed event and on_sealed");
  return {
    type: "file",
    ...placeOf(element),
    first_index: element.positive("index"),
    rotate: rotationOf(element, upstream),
    keep: files && { files },
  };
}

/** Splits `location` at the last folder that has no number in its name. */
function placeOf(element: Element): Block {
  const location = element.text("location") ?? "%05d";
  const number = /(?<!%)(?:%%)*%(0?)\.?(\d*)l*[diu]/.exec(location);
  if (!number) element.note("location has no %d, but takeup numbers its files rather than overwrite one");
  else if (Number(number[2]) > 1 && !/[0.]/.test(number[0].replace(/[1-9]\d*/, ""))) {
    element.note("the number in location is padded with zeros, not spaces");
  }
  const cut = location.lastIndexOf("/", number?.index ?? location.length);
  const name = withoutPlaceholders(location.slice(cut + 1)).replace(/%%|%0?\.?(\d*)l*[diu]/g, (found, digits) =>
    found === "%%" ? "%" : `{index:${digits || 1}}`,
  );
  const dir = cut < 0 ? "." : location.slice(0, cut).replaceAll("%%", "%") || "/";
  return { dir, name: number ? name : name.replace(/(\.\w+)?$/, "-{index}$1") };
}

function rotationOf(element: Element, { blockBytes, mpegts }: Upstream): Block | undefined {
  const next = element.choice("next-file", NEXT_FILE) ?? "buffer";
  const wholeGops = element.flag("aggregate-gops") === true;
  // Without MPEG-TS, every buffer counts as a keyframe.
  const at = mpegts && (wholeGops || next === "key-frame") ? "keyframe" : undefined;
  switch (next) {
    case "buffer":
      return blockBytes && !at ? { size: sizeText(blockBytes) } : { records: 1, at };
    case "discont":
      return { on_gap: true, at };
    case "key-frame": {
      const distance = element.integer("min-keyframe-distance") ?? 1e10;
      return distance > 0 ? { every: durationText(distance), at } : { records: 1, at };
    }
    case "key-unit-event":
      element.note("for next-file=key-unit-event, ask for each new file with: takeup ctl RECIPE rotate SINK");
      return at && { at };
    case "max-size": {
      const block = blockBytes ?? 1;
      // GStreamer never splits a buffer.
      const size = Math.max(1, Math.floor((element.integer("max-file-size") ?? 2 ** 31) / block)) * block;
      return { size: sizeText(size), at };
    }
    default: {
      const duration = element.positive("max-file-duration");
      return duration ? { every: durationText(duration), at } : undefined;
    }
  }
}
