import { resolve } from "node:path";
import { isLoopback, isWildcard } from "../../recipe/addresses.js";
import type { Endpoint, SinkSettings, SourceSettings } from "../../recipe/settings.js";
import { isMulticast } from "../../system/ip.js";
import { selfAndAbove } from "./paths.js";
import type { Sink, Source } from "./rule.js";

/** Refuses a sink whose output its own source would read again, without end. */
export function checkFeedback(sink: Sink, source: Source): void {
  const key = feedingKey(sink.settings, source.settings);
  if (!key) return;
  const hint = key === "dir" ? "write to a folder outside the source's" : "send somewhere else";
  sink.error("feedback", key, `${source.label} would read back what ${sink.label} puts out`, hint);
}

function feedingKey(sink: SinkSettings, source: SourceSettings): string | undefined {
  switch (sink.type) {
    case "file": {
      const written = [sink.dir, ...sink.space.spill_to].flatMap(selfAndAbove);
      if (source.type === "recording") return written.includes(source.dir) ? "dir" : undefined;
      // `folder/*` and `folder/**` take in all that is written there.
      const reads = (path: string, base: string) =>
        written.includes(resolve(base, path.replace(/(^|\/)\*\*(\/\*)?$/, ""))) ||
        resolve(base, path) === resolve(sink.dir, "*");
      return source.type === "file" && source.path.some((path) => reads(path, source.base)) ? "dir" : undefined;
    }
    case "udp": {
      if (source.type !== "udp" || source.port !== sink.port || source.senders.length > 0) return undefined;
      const heard = isMulticast(source.address)
        ? source.loop && sink.address === source.address
        : reaches(sink.address, source.address);
      return heard ? "port" : undefined;
    }
    case "tcp":
      return source.type === "tcp" && connects(sink.connect, source.listen) ? "connect" : undefined;
    case "serve":
      return source.type === "tcp" && connects(source.connect, sink.listen) ? "listen" : undefined;
    default:
      return undefined;
  }
}

function reaches(destination: string, bound: string): boolean {
  const host = destination === "localhost" ? "127.0.0.1" : destination;
  return host === bound || (isWildcard(bound) && isLoopback(host));
}

function connects(client: Endpoint | undefined, server: Endpoint | undefined): boolean {
  if (!client || !server) return false;
  if (client.scheme === "unix") return server.scheme === "unix" && client.path === server.path;
  return server.scheme !== "unix" && client.port === server.port && reaches(client.host, server.host);
}
