import { isIP } from "node:net";

import { isMulticast } from "../../system/ip.js";
import { type Block, durationText, type Element, sizeText } from "./element.js";
import { filesink, multifilesink } from "./file-sinks.js";
import { tcpAddress, type Upstream } from "./sources.js";

export const SINKS: Record<string, (element: Element, upstream: Upstream) => Block> = {
  filesink,
  multifilesink,
  udpsink,
  tcpserversink: (element, upstream) => serve(element, tcpAddress(element), upstream),
  multifdsink(element, upstream) {
    element.note("its clients now connect to live.sock, or are added with: takeup ctl RECIPE attach");
    return serve(element, "unix://live.sock", upstream);
  },
  tcpclientsink: (element) => ({ type: "tcp", connect: tcpAddress(element) }),
  fdsink(element) {
    if ((element.integer("fd") ?? 1) !== 1) element.note("only standard output can be written: redirect it");
    return { type: "stdout" };
  },
};

function udpsink(element: Element, { blockBytes }: Upstream): Block {
  const address = element.text("host") ?? "localhost";
  const [ttl, groupTtl, device] = [element.integer("ttl"), element.integer("ttl-mc"), element.text("multicast-iface")];
  element.ignore("auto-multicast", "close-socket");
  if (blockBytes)
    element.note("a file is sent as fast as it can be read, as in GStreamer: give the source a pace to slow it");
  const group = isIP(address) !== 0 && isMulticast(address);
  const port = element.integer("port") ?? 5004;
  return {
    type: "udp",
    address,
    port,
    ttl: group ? groupTtl : ttl,
    interface: group ? device : undefined,
    packet_size: blockBytes,
  };
}

const STARTS = ["latest", "next-keyframe", "latest-keyframe", "burst", "burst-keyframe", "burst-with-keyframe"];
const RECOVERIES = ["none", "latest", "soft-limit", "keyframe"];
const FORMATS = ["undefined", "default", "bytes", "time", "buffers", "percent"];

function serve(element: Element, listen: string, { blockBytes, mpegts }: Upstream): Block {
  const amount = (key: string, format: string) => {
    const value = element.positive(key);
    if (value === undefined) return undefined;
    if (format === "buffers") return blockBytes ? sizeText(value * blockBytes) : `${value} records`;
    if (format === "bytes" || format === "time") return format === "time" ? durationText(value) : sizeText(value);
    element.note(`${key} is not carried over: its format is ${format}, not bytes, time or buffers`);
    return undefined;
  };
  const unit = element.choice("unit-format", FORMATS) ?? "buffers";
  const min = amount("burst-value", element.choice("burst-format", FORMATS) ?? "undefined");
  const max = amount("units-max", unit) ?? amount("buffers-max", "buffers");
  const softMax = amount("units-soft-max", unit) ?? amount("buffers-soft-max", "buffers");
  const timeout = element.positive("timeout");
  element.ignore("resend-streamheader");

  let start = element.choice("sync-method", STARTS) ?? "latest";
  let recover = element.choice("recover-policy", RECOVERIES) ?? "none";
  if (!mpegts && `${start} ${recover}`.includes("keyframe")) {
    element.note(
      "every record counts as a keyframe; for real ones in MPEG-TS, add framing: mpegts and the keyframe settings",
    );
    start = start.startsWith("burst") ? "burst" : "latest";
    if (recover === "keyframe") recover = "soft-limit";
  }
  const recovery = softMax && recover !== "none" ? { soft_max: softMax, recover } : undefined;
  return {
    type: "serve",
    listen,
    start: start === "latest" || (start === "burst" && !min) ? undefined : start,
    burst: min && { min },
    backlog: amount("time-min", "time") ?? amount("bytes-min", "bytes") ?? amount("buffers-min", "buffers"),
    slow: (recovery ?? max) && { ...recovery, max },
    client_timeout: timeout && durationText(timeout),
  };
}
