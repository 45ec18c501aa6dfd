import { isIP } from "node:net";
import { humanBytes, humanDuration } from "../../formats/human.js";
import { ValueError } from "../../recipe/problems.js";
import type { SourceSettings } from "../../recipe/settings.js";
import { checkPlainPath } from "../../recipe/unit-table.js";
import { isMulticast } from "../../system/ip.js";
import { checkSamples, roomFor } from "./amounts.js";
import { checkCommand, checkEndpoint } from "./peers.js";
import type { Source, SourceRule } from "./rule.js";

export const ANY_SOURCE_RULES: SourceRule[] = [
  (source) => checkSamples(source, { stop_after: source.settings.stop_after }, source),
  checkRestart,
  checkFraming,
];

export const SOURCE_RULES: { [Type in SourceSettings["type"]]: SourceRule<Type>[] } = {
  udp: [checkUdpPlace, checkMulticastKeys, checkSenders],
  file: [checkPaths, checkCaptureKeys],
  recording: [checkFollow, checkSpan],
  tcp: [checkTcpPlace, (source) => checkEndpoint(source)],
  exec: [checkCommand],
  stdin: [checkStdin],
  generate: [checkGenerator, (source) => checkRecordSize(source, "size", source.settings.size)],
};

function checkRestart(source: Source): void {
  const { policy, backoff, max_backoff } = source.settings.restart;
  if (policy === "never") {
    const keys = ["restart.backoff", "restart.max_backoff", "restart.attempts"];
    source.refuse(keys, "with policy: never", "remove it, or choose another policy");
  } else if (backoff > max_backoff) {
    const message = `restart.backoff (${humanDuration(backoff)}) is above restart.max_backoff (${humanDuration(max_backoff)})`;
    source.error("cannot-work", "restart.backoff", message, "lower backoff or raise max_backoff");
  }
}

function checkFraming(source: Source): void {
  const { framing } = source.settings;
  if (typeof framing === "object" && "fixed" in framing) checkRecordSize(source, "framing.fixed", framing.fixed);
  if (framing === "lines" || framing === "mpegts") {
    source.refuse(["samples"], `with framing: ${framing}`, "remove one of the two");
  }
}

function checkRecordSize(source: Source, key: string, bytes: number): void {
  const { buffer } = source.settings;
  if (bytes <= buffer) return;
  const message = `a record of ${humanBytes(bytes)} does not fit in a buffer of ${humanBytes(buffer)}`;
  source.error("cannot-work", key, message, `add buffer: ${roomFor(4 * bytes)}`);
}

function checkUdpPlace(source: Source<"udp">): void {
  if (source.has("fd")) {
    source.refuse(
      ["address", "port", "uri", "reuse"],
      "with fd, whose socket is already bound",
      "remove it, or remove fd",
    );
  } else if (source.has("uri")) {
    source.refuse(["address", "port"], "with uri, which gives the address and the port", "remove it, or remove uri");
  } else if (source.settings.port === undefined) {
    source.error("missing-key", "", `${source.label} needs the key port`, "add port: 5004, or uri or fd instead");
  }
}

function checkMulticastKeys(source: Source<"udp">): void {
  const { address } = source.settings;
  if (isMulticast(address)) {
    // An IPv6 group of link scope needs an interface to be bound at all.
    if (!source.settings.join && isIP(address) === 4)
      source.refuse(["interface"], "with join: false", "remove one of the two");
    return;
  }
  const reason = source.has("fd") ? "with fd" : `on ${address}, which is not a multicast group`;
  source.refuse(["join", "loop"], reason, "remove it, or set address to a group such as 239.1.1.1");
  if (source.settings.interface.length > 0) {
    source.refuse(["interface"], reason, "remove it and set address to that interface's own, or to a group");
  }
}

function checkSenders(source: Source<"udp">): void {
  const { address, senders } = source.settings;
  const key = source.has("senders") ? "senders" : "uri";
  const anyFamily = address === "::" || source.has("fd");
  for (const sender of senders) {
    if (isMulticast(sender)) {
      source.error("cannot-work", key, `${sender} is a group, not a sender`, "put the group in address");
    } else if (!anyFamily && isIP(sender) !== isIP(address)) {
      const message = `nothing from ${sender} can arrive on ${address}: one is IPv4 and the other IPv6`;
      source.error("cannot-work", key, message, "use one family for both");
    }
  }
}

function checkPaths(source: Source<"file">): void {
  try {
    source.settings.path.forEach(checkPlainPath);
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    source.error("bad-value", "path", error.reason, error.hint);
  }
}

function checkCaptureKeys(source: Source<"file">): void {
  const { format } = source.settings;
  if (format === undefined || format === "pcap" || format === "pcapng") return;
  const hint = "it is for pcap and pcapng captures; to skip a file's start, use per_file: { offset: ... }";
  const keys = ["flow", "skip_bytes", "sequence", ...(source.settings.rtp ? ["rtp"] : [])];
  source.refuse(keys, `with format: ${format}`, hint);
}

function checkFollow(source: Source<"recording">): void {
  if (!source.settings.follow) source.refuse(["delay"], "without follow", "add follow: true");
  else if (source.settings.repeat !== 1) {
    source.refuse(["repeat"], "with follow, which never reaches the end", "remove one of the two");
  }
}

function checkSpan(source: Source<"recording">): void {
  const { start, end } = source.settings;
  if (!start || !end) return;
  const empty = "at" in start ? "at" in end && end.at <= start.at : "back" in end && end.back >= start.back;
  if (empty)
    source.error("cannot-work", "end", "end is not after start", "swap them; a duration counts back from the end");
}

function checkTcpPlace(source: Source<"tcp">): void {
  if (source.settings.connect) source.refuse(["listen"], "with connect", "keep one of the two");
  else if (!source.settings.listen) {
    const hint = "add connect: tcp://HOST:PORT, or listen: tcp://127.0.0.1:4953 to wait for a sender";
    source.error("missing-key", "", `${source.label} needs the key connect or listen`, hint);
  }
}

function checkStdin(source: Source<"stdin">): void {
  if (source.settings.restart.policy !== "always") return;
  source.error(
    "cannot-work",
    "restart.policy",
    "standard input cannot be opened again once it has ended",
    "remove restart",
  );
}

function checkGenerator(source: Source<"generate">): void {
  const { pace } = source.settings;
  if (pace === "none" || "rate" in pace) return;
  source.error(
    "cannot-work",
    "pace",
    "generated records have no original pace to follow",
    "write a rate, such as 8Mbit/s",
  );
}
