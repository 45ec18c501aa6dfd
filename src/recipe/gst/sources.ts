import { isMulticast } from "../../system/ip.js";
import { hostAndPort } from "../../system/listen.js";
import { parseIp, parseUdpUri } from "../addresses.js";
import { type Block, durationText, type Element, sizeText } from "./element.js";

/** What a sink needs to know of the stream that reaches it. */
export interface Upstream {
  /** The size of GStreamer's buffers, where the source is a byte stream to us. */
  blockBytes?: number;
  mpegts: boolean;
}

export const SOURCES: Record<string, (element: Element, upstream: Upstream) => Block> = {
  udpsrc,
  filesrc,
  fdsrc(element) {
    if (element.positive("fd")) element.note("only standard input can be read: redirect the descriptor to it");
    return { type: "stdin" };
  },
  tcpclientsrc: (element) => ({ type: "tcp", connect: tcpAddress(element) }),
  tcpserversrc: (element) => ({ type: "tcp", listen: tcpAddress(element) }),
};

export function tcpAddress(element: Element): string {
  return `tcp://${hostAndPort(element.text("host") ?? "localhost", element.integer("port") ?? 4953)}`;
}

export function saysMpegts(caps = ""): boolean {
  return /^video\/mpegts|MP2T|payload=(\(int\))?33\b/i.test(caps);
}

function udpsrc(element: Element, upstream: Upstream): Block {
  let place = { address: "0.0.0.0", port: 5004 };
  for (const key of [...element.properties.keys()]) {
    if (key === "uri") place = parseUdpUri(element.required(key));
    if (key === "address" || key === "multicast-group") place.address = parseIp(element.required(key));
    if (key === "port") place.port = element.integer(key) ?? place.port;
  }
  upstream.mpegts = saysMpegts(element.text("caps"));
  element.ignore("socket-timestamp", "retrieve-sender-address", "close-socket", "do-timestamp", "blocksize");
  const fd = element.integer("sockfd");
  const group = fd === undefined && isMulticast(place.address);
  // GStreamer does not use these for unicast either.
  if (!group) element.ignore("multicast-iface", "multicast-source", "auto-multicast", "loop");
  const join = element.flag("auto-multicast");
  if (join === false) element.ignore("multicast-iface");
  const [buffer, timeout, count] = ["buffer-size", "timeout", "num-buffers"].map((key) => element.positive(key));
  return {
    type: "udp",
    ...(fd === undefined ? { address: place.address, port: place.port, reuse: element.flag("reuse") } : { fd }),
    interface: element.text("multicast-iface")?.split(/, */),
    senders: sendersOf(element),
    join,
    loop: element.flag("loop"),
    socket_buffer: buffer && sizeText(buffer),
    mtu: element.positive("mtu"),
    skip_bytes: element.positive("skip-first-bytes"),
    idle_timeout: timeout && durationText(timeout),
    stop_after: count && `${count} records`,
  };
}

/** `+a+b-c`: the senders to take, and those to leave out. */
function sendersOf(element: Element): string[] | undefined {
  const filters = element.text("multicast-source")?.match(/[+-]?[^+,-]+/g) ?? [];
  const excluded = filters.filter((filter) => filter.startsWith("-"));
  if (excluded.length > 0)
    element.note(`multicast-source ${excluded.join("")} is not carried over: list the senders to take`);
  const senders = filters.filter((filter) => !filter.startsWith("-")).map((filter) => filter.replace("+", ""));
  return senders.length > 0 ? senders : undefined;
}

function filesrc(element: Element, upstream: Upstream): Block {
  upstream.blockBytes = element.positive("blocksize") ?? 4096;
  const count = element.positive("num-buffers");
  return {
    type: "file",
    path: element.required("location"),
    format: "raw",
    length: count && sizeText(count * upstream.blockBytes),
  };
}
