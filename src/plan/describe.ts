// Sources and sinks in a few words each, for people.
import { humanBytes, humanDuration } from "../formats/human.js";
import type { Amount } from "../formats/stream-info.js";
import { SHAPES } from "../recipe/generated/shapes.js";
import type { Endpoint, Moment, Pace, SinkSettings, SourceSettings } from "../recipe/settings.js";
import { own, type Shape } from "../recipe/shape.js";
import { addressText, hostAndPort } from "../system/listen.js";

type Settings = SourceSettings | SinkSettings;

/** Its type and where it reads or writes: `udp 239.1.1.1:5004`. */
export function placeOf(settings: Settings): string {
  if ("dir" in settings) return `${settings.type} ${settings.dir}`;
  if ("path" in settings) return `file ${settings.path.join(", ")}`;
  if ("command" in settings) return `exec ${settings.command[0]}`;
  if ("fd" in settings) return `udp fd ${settings.fd}`;
  if ("address" in settings) return `udp ${hostAndPort(settings.address, settings.port ?? 0)}`;
  if ("connect" in settings && settings.connect) return `connect ${addressText(settings.connect)}`;
  if ("listen" in settings && settings.listen) {
    return `${settings.type === "serve" ? "serve" : "listen"} ${addressText(settings.listen)}`;
  }
  return settings.type;
}

/** Each setting that has a value, in the recipe's notation. Sizes and durations are rounded. */
export function settingTexts(settings: Settings): Map<string, string> {
  const shape = SHAPES["from" in settings ? "sink" : "source"].types[settings.type];
  return new Map(shape ? entriesOf(shape, settings) : []);
}

function entriesOf(shape: Shape, map: object): [string, string][] {
  const shapes = shape.kind === "either" ? shape.forms : [shape];
  return Object.entries(map).flatMap(([key, value]): [string, string][] => {
    const inner = shapes
      .map((form) => (form.kind === "map" ? own(form.keys, key) : form.kind === "free" && form.item))
      .find(Boolean);
    const text = inner ? textOf(inner, value) : "";
    return text === "" ? [] : [[key, text]];
  });
}

function textOf(shape: Shape, value: unknown): string {
  if (shape.kind === "unit") return unitText(shape.unit, value);
  if (Array.isArray(value)) return value.length > 0 ? `[${value.map(plainText).join(", ")}]` : "";
  if (typeof value !== "object" || value === null) return plainText(value);
  const entries = entriesOf(shape, value).map(([key, text]) => `${key}: ${text}`);
  return entries.length > 0 ? `{ ${entries.join(", ")} }` : "";
}

function unitText(unit: string, value: unknown): string {
  if (typeof value === "number") {
    if (unit === "size") return value < 65_536 ? String(value) : humanBytes(value);
    if (unit === "rate") return rateText(value);
    return unit === "duration" || unit === "sync" ? humanDuration(value) : String(value);
  }
  if (typeof value !== "object") return plainText(value);
  const parts = value as Amount | Endpoint | Moment | Exclude<Pace, "none"> | { address?: string; port: number };
  if ("scheme" in parts) return addressText(parts);
  if ("speed" in parts) return `${parts.speed}x`;
  if ("rate" in parts) return rateText(parts.rate);
  if ("at" in parts) return parts.at;
  if ("back" in parts) return `-${humanDuration(parts.back)}`;
  if ("port" in parts) return parts.address ? hostAndPort(parts.address, parts.port) : String(parts.port);
  if (parts.unit === "records" || parts.unit === "samples") return `${parts.value} ${parts.unit}`;
  return unitText(parts.unit === "ms" ? "duration" : "size", parts.value);
}

export function rateText(bytesPerSecond: number): string {
  const power = Math.max(0, Math.min(3, Math.floor(Math.log10(bytesPerSecond * 8) / 3)));
  return `${Number(((bytesPerSecond * 8) / 1000 ** power).toPrecision(4))}${["", "k", "M", "G"][power]}bit/s`;
}

function plainText(value: unknown): string {
  return /^[\p{L}\p{N}_./:@+=-]+$/u.test(String(value)) ? String(value) : JSON.stringify(value);
}
