import { isIP } from "node:net";
import { isWildcard } from "../../recipe/addresses.js";
import type { SinkSettings } from "../../recipe/settings.js";
import { isMulticast } from "../../system/ip.js";
import { initialInfo, inputBringsFacts } from "../stream-facts.js";
import { checkFitsBuffer, checkSamples } from "./amounts.js";
import { FILE_SINK_RULES } from "./file-sink-rules.js";
import { checkKeyframes } from "./keyframes.js";
import { checkCommand, checkEndpoint } from "./peers.js";
import { exceeds, type Sink, type SinkRule, type Source } from "./rule.js";

export const SINK_RULES: { [Type in SinkSettings["type"]]: SinkRule<Type>[] } = {
  file: FILE_SINK_RULES,
  serve: [checkEndpoint, checkStart, checkSlow, checkHistory, checkAllow, checkLengthPrefix],
  udp: [checkDestination, checkPacketSize],
  tcp: [checkEndpoint, checkLengthPrefix],
  exec: [checkCommand],
  stdout: [],
};

function checkStart(sink: Sink<"serve">, source: Source): void {
  const { start, burst } = sink.settings;
  if (exceeds(burst.min, burst.max))
    sink.error("cannot-work", "burst.min", "burst.min is above burst.max", "swap them");
  if (start === "burst" && !burst.min) {
    sink.error("needs-key", "start", "start: burst needs to know how far back to begin", "add burst: { min: 2s }");
  }
  if (start.includes("keyframe")) checkKeyframes(sink, "start", source);
}

function checkSlow(sink: Sink<"serve">, source: Source): void {
  const { soft_max, recover, max } = sink.settings.slow;
  if (!sink.has("slow.recover")) {
    sink.refuse(["slow.soft_max"], "without slow.recover", "add recover: latest, soft-limit or keyframe");
  } else if (recover !== "none" && !soft_max) {
    sink.refuse(["slow.recover"], "without slow.soft_max", "add the lag at which it applies, such as soft_max: 2s");
  }
  if (exceeds(soft_max, max)) {
    sink.error(
      "cannot-work",
      "slow.soft_max",
      "a client is removed at slow.max, before it reaches slow.soft_max",
      "swap them",
    );
  }
  if (recover === "keyframe") checkKeyframes(sink, "slow.recover", source);
}

function checkHistory(sink: Sink<"serve">, source: Source): void {
  const { burst, backlog, slow } = sink.settings;
  const needed = { "burst.min": burst.min, backlog, "slow.soft_max": slow.soft_max };
  checkSamples(sink, { ...needed, "burst.max": burst.max, "slow.max": slow.max }, source);
  for (const [key, amount] of Object.entries(needed)) checkFitsBuffer(sink, key, amount, source);
}

function checkAllow(sink: Sink<"serve">): void {
  if (sink.settings.listen.scheme !== "unix" || sink.settings.allow.length === 0) return;
  sink.refuse(
    ["allow"],
    "on a Unix socket, whose clients have no address",
    "limit who may enter the socket's folder instead",
  );
}

function checkLengthPrefix(sink: Sink<"serve" | "tcp">, source: Source): void {
  if (sink.settings.length_prefix !== "u16be") return;
  const { framing } = source.settings;
  const fixed = typeof framing === "object" && "fixed" in framing ? framing.fixed : 0;
  const bytes = !framing && source.settings.type === "generate" ? source.settings.size : fixed;
  if (bytes > 0xffff)
    sink.error("cannot-work", "length_prefix", `u16be cannot give a length of ${bytes}`, "write u32be");
}

function checkDestination(sink: Sink<"udp">): void {
  const { address } = sink.settings;
  if (isWildcard(address))
    sink.error("cannot-work", "address", `${address} is not a destination`, "write 127.0.0.1 for this host");
  else if (isIP(address) && !isMulticast(address)) {
    sink.refuse(
      ["interface"],
      `for ${address}, which is not a multicast group`,
      "remove it; the routing table decides",
    );
  }
}

function checkPacketSize(sink: Sink<"udp">, source: Source): void {
  if (!sink.has("packet_size") || inputBringsFacts(source.settings) || !initialInfo(source.settings).messages) return;
  sink.refuse(["packet_size"], `here: each record of ${source.label} is sent as one datagram`, "remove it");
}
