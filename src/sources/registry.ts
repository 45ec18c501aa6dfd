import type { SourceSettings } from "../recipe/settings.js";
import type { RunSource } from "./source.js";

type Loaders = {
  [Settings in SourceSettings as Settings["type"]]: () => Promise<RunSource<Settings>>;
};

// Loaded on demand: the socket buffer has to cover a capture process's start-up.
const loaders: Loaders = {
  udp: async () => (await import("./udp/udp-source.js")).runUdpSource,
  file: async () => (await import("./file/file-source.js")).runFileSource,
  recording: async () => (await import("./recording/recording-source.js")).runRecordingSource,
  tcp: async () => (await import("./tcp.js")).runTcpSource,
  exec: async () => (await import("./exec.js")).runExecSource,
  stdin: async () => (await import("./stdin.js")).runStdinSource,
  generate: async () => (await import("./generate.js")).runGenerateSource,
};

export function loadSource(type: SourceSettings["type"]): Promise<RunSource<SourceSettings>> {
  return loaders[type]() as Promise<RunSource<SourceSettings>>;
}
