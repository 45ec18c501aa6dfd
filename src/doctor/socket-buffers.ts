import { createSocket } from "node:dgram";
import { once } from "node:events";
import { closeSync } from "node:fs";
import { humanBytes, humanDuration } from "../formats/human.js";
import type { Plan } from "../plan/plan.js";
import { expectedRate } from "../plan/stream-facts.js";
import type { UdpSourceSettings } from "../recipe/settings.js";
import { sizeBuffer } from "../sources/udp/portable-socket.js";
import { GENEROUS_BUFFER_BYTES } from "../sources/udp/socket-settings.js";
import { messageOf } from "../system/errors.js";
import { hasFastPath } from "../system/platform.js";
import { type Finding, type Outcome, ok, unknown, warn } from "./finding.js";

/** A socket buffer should last this long, which is ample for replacing a killed capture process. */
const COVER_MS = 1000;
/** Taken when the recipe gives no rate: about that of a television channel. */
const USUAL_BYTES_PER_SECOND = 1024 * 1024;
const LIMIT_NAME = process.platform === "darwin" ? "kern.ipc.maxsockbuf" : "net.core.rmem_max";

/** `grant` tells what size the host gives when asked for one. */
export async function checkSocketBuffers({ sources }: Plan, grant = grantedBytes): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const { name, settings } of sources) {
    if (settings.type !== "udp") continue;
    const outcome = await grant(settings.socket_buffer ?? GENEROUS_BUFFER_BYTES).then(
      (granted) => judge(settings, granted),
      (error: unknown) => unknown(`no socket could be tried: ${messageOf(error)}`, `look at sysctl ${LIMIT_NAME}`),
    );
    findings.push({ check: "socket_buffer", names: [name], ...outcome });
  }
  return findings;
}

function judge(settings: UdpSourceSettings, granted: number): Outcome {
  const asked = settings.socket_buffer;
  const raise = (bytes: number) => `sysctl -w ${LIMIT_NAME}=${bytes}, and keep that in /etc/sysctl.conf`;
  if (asked !== undefined && granted < asked) {
    return warn(`socket_buffer is ${humanBytes(asked)}, but this user gets ${humanBytes(granted)}`, raise(asked));
  }
  const rate = expectedRate(settings);
  const cover = rate ? `, which lasts about ${humanDuration((1000 * granted) / rate)} at its rate` : "";
  const message = `the socket buffer is ${humanBytes(granted)}${cover}`;
  const enough = Math.ceil(((rate ?? USUAL_BYTES_PER_SECOND) * COVER_MS) / 1000);
  if (granted >= enough) return ok(message);
  const limitedByHost = asked === undefined && enough <= GENEROUS_BUFFER_BYTES;
  return warn(
    `${message}: a restart of the capture process may lose datagrams`,
    limitedByHost ? raise(GENEROUS_BUFFER_BYTES) : `write socket_buffer: ${Math.ceil(enough / 2 ** 20)}MiB`,
  );
}

/** Asks as a run would, on a socket that receives nothing: privileges then count just as they will. */
async function grantedBytes(asked: number): Promise<number> {
  if (!hasFastPath()) return grantedByNode(asked);
  const { openSocket, SOCK_DGRAM } = await import("../system/linux/socket.js");
  const { AF_INET } = await import("../system/linux/socket-address.js");
  const { setReceiveBuffer } = await import("../system/linux/receiving-socket.js");
  const fd = openSocket(AF_INET, SOCK_DGRAM);
  try {
    return setReceiveBuffer(fd, asked, GENEROUS_BUFFER_BYTES);
  } finally {
    closeSync(fd);
  }
}

async function grantedByNode(asked: number): Promise<number> {
  const socket = createSocket("udp4");
  try {
    await once(socket.bind(0, "127.0.0.1"), "listening");
    return sizeBuffer(socket, asked);
  } finally {
    socket.close();
  }
}
