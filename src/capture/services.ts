import { once } from "node:events";
import type { Server } from "node:net";
import type { SinkSettings, SourceSettings } from "../recipe/settings.js";
import type { SpaceClaims } from "../recording/space-claims.js";
import { explainBindFailure } from "../sources/udp/socket-settings.js";
import type { Clock } from "../system/clock.js";
import { PermanentError } from "../system/errors.js";
import { LISTEN_BACKLOG, listenOn } from "../system/listen.js";
import type { Memory } from "../system/memory.js";
import type { Report } from "../system/report.js";
import type { HeldSocket } from "./protocol.js";

/** What a capture process offers the sources and sinks in it. */
export interface Services {
  clock: Clock;
  report: Report;
  descriptor(handle: number): number;
  /** A descriptor of the caller's own, to close. */
  duplicate(handle: number): number;
  /** Private memory, if there is no handle. */
  memory(handle: number | undefined): Memory;
  adopt(pid: number): () => void;
  /** A source is ready. */
  onReading(): void;
  spaceClaims(sink: string): SpaceClaims;
}

/** Makes a server accept on the supervisor's socket, or on the portable path on one of its own. */
export async function acceptOn(
  server: Server,
  settings: SourceSettings | SinkSettings,
  held: HeldSocket | undefined,
  services: Services,
): Promise<string> {
  if (held?.error) throw new PermanentError(held.error);
  if (held) {
    await once(server.listen({ fd: services.duplicate(held.handle) }, LISTEN_BACKLOG), "listening");
    return held.address;
  }
  if (!("listen" in settings && settings.listen)) throw new Error(`a ${settings.type} component does not listen`);
  return listenOn(server, settings.listen).catch((error: unknown) => Promise.reject(explainBindFailure(error)));
}
