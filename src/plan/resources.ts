import type { Endpoint, SinkSettings, SourceSettings } from "../recipe/settings.js";
import { hostAndPort } from "../system/listen.js";

/** Something that a component needs for itself alone. `key` is the setting that asks for it. */
export type Resource = { key: string } & (
  | { kind: "udp" | "tcp"; host: string; port: number }
  | { kind: "dir" | "unix"; path: string }
  | { kind: "fd"; fd: number }
  | { kind: "stdin" | "stdout" }
);

export function resourcesOf(settings: SourceSettings | SinkSettings): Resource[] {
  if (settings.type === "stdin" || settings.type === "stdout") return [{ kind: settings.type, key: "type" }];
  if ("listen" in settings) return settings.listen ? listener(settings.listen) : [];
  if ("space" in settings) {
    const spills = settings.space.spill_to.map(
      (path, at): Resource => ({ kind: "dir", path, key: `space.spill_to.${at}` }),
    );
    return [{ kind: "dir", path: settings.dir, key: "dir" }, ...spills];
  }
  if (!("join" in settings)) return [];
  if (settings.port) return [{ kind: "udp", host: settings.address, port: settings.port, key: "port" }];
  return settings.fd === undefined ? [] : [{ kind: "fd", fd: settings.fd, key: "fd" }];
}

/** Port 0 takes a free port, so it is nobody's. */
function listener(endpoint: Endpoint): Resource[] {
  if (endpoint.scheme === "unix") return [{ kind: "unix", path: endpoint.path, key: "listen" }];
  return endpoint.port === 0 ? [] : [{ kind: "tcp", host: endpoint.host, port: endpoint.port, key: "listen" }];
}

/** As it stands in a plan: `dir:/data/tv`, `udp:239.1.1.1:5004`, `stdout`. */
export function resourceName(resource: Resource): string {
  if ("port" in resource) return `${resource.kind}:${hostAndPort(resource.host, resource.port)}`;
  if ("path" in resource) return `${resource.kind}:${resource.path}`;
  return resource.kind === "fd" ? `fd:${resource.fd}` : resource.kind;
}
