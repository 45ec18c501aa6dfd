import { closeSync } from "node:fs";
import { openDescriptorChannel, sendDescriptors } from "../system/linux/descriptor-channel.js";
import { createSharedMemory } from "../system/linux/shared-memory.js";
import type { Report } from "../system/report.js";
import { Descriptors } from "./descriptors.js";
import { HeldSockets } from "./held-sockets.js";
import { type Holdings, handlesOf } from "./holdings.js";

export function linuxHoldings(report: Report): Holdings {
  const descriptors = new Descriptors();
  const sockets = new HeldSockets(descriptors, report);
  const rings = new Map<string, { handle: number; fd: number }>();

  return {
    assignSockets: (sources, vital) => sockets.assign(sources, vital),
    divert: () => sockets.divert(),
    ringFor(source) {
      if (!rings.has(source)) {
        const fd = createSharedMemory();
        rings.set(source, { handle: descriptors.add(fd), fd });
      }
      return rings.get(source)?.handle;
    },
    keepOnly(jobs, sources) {
      sockets.keepOnly(new Set(handlesOf(jobs)));
      for (const [source, { handle, fd }] of rings) {
        if (sources.has(source)) continue;
        rings.delete(source);
        descriptors.forget(handle);
        closeSync(fd);
      }
    },
    openChannel() {
      const [ours, theirs] = openDescriptorChannel();
      return {
        theirs,
        started: () => closeSync(theirs),
        send(handles) {
          const open = handles.filter((handle) => descriptors.fdOf(handle) !== undefined);
          sendDescriptors(
            ours,
            open.flatMap((handle) => descriptors.fdOf(handle) ?? []),
          );
          return open;
        },
        close: () => closeSync(ours),
      };
    },
  };
}
