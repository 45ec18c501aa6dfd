import type { FileSinkSettings, ServeSinkSettings, SinkSettings, SourceSettings } from "../recipe/settings.js";

// The keys that a running component takes over in place. A change to any other replaces the component.

const SOURCE = ["buffer", "idle_timeout", "restart", "rate", "stop_after", "meta", "pace"];
/** These two decide, when stored data is opened, whether its records get times. Its successor goes on where it was. */
const STORED_SOURCE = SOURCE.filter((key) => key !== "rate" && key !== "pace");
const FILE_SINK: (keyof FileSinkSettings)[] = ["rotate", "keep", "space", "sync", "on_sealed"];
const SERVE_SINK: (keyof ServeSinkSettings)[] = [
  "start",
  "burst",
  "backlog",
  "slow",
  "client_timeout",
  "max_clients",
  "allow",
  "length_prefix",
];

export function liveFields(settings: SourceSettings | SinkSettings): readonly string[] {
  if (!("from" in settings)) return settings.type === "file" || settings.type === "recording" ? STORED_SOURCE : SOURCE;
  if (settings.type === "file") return FILE_SINK;
  return settings.type === "serve" ? SERVE_SINK : [];
}
