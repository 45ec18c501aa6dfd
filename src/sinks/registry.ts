import type { SinkSettings } from "../recipe/settings.js";
import type { OpenSink } from "./sink.js";

type Loaders = {
  [Settings in SinkSettings as Settings["type"]]: () => Promise<OpenSink<Settings>>;
};

// Loaded on demand: the socket buffer has to cover a capture process's start-up.
const loaders: Loaders = {
  file: async () => (await import("./file/file-sink.js")).openFileSink,
  serve: async () => (await import("./serve/serve-sink.js")).openServeSink,
  udp: async () => (await import("./udp/udp-sink.js")).openUdpSink,
  tcp: async () => (await import("./tcp.js")).openTcpSink,
  exec: async () => (await import("./exec.js")).openExecSink,
  stdout: async () => (await import("./stdout.js")).openStdoutSink,
};

export function loadSink(type: SinkSettings["type"]): Promise<OpenSink<SinkSettings>> {
  return loaders[type]() as Promise<OpenSink<SinkSettings>>;
}
