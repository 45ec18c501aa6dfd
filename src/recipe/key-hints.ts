import { SHAPES } from "./generated/shapes.js";
import { formFor, own, type Shape, type Shapes } from "./shape.js";
import { closest, didYouMean, listed } from "./suggest.js";
import type { MapNode } from "./tree.js";

/** What GStreamer, other recorders and plain English call our keys. The first that the block has is suggested. */
const OTHER_NAMES: Record<string, string[]> = {
  multicast_group: ["address"],
  group: ["address"],
  ip: ["address"],
  host: ["address", "listen", "connect"],
  port: ["listen", "connect"],
  address: ["listen", "connect"],
  url: ["uri", "listen", "connect"],
  multicast_iface: ["interface"],
  iface: ["interface"],
  multicast_source: ["senders"],
  auto_multicast: ["join"],
  buffer_size: ["socket_buffer", "buffer"],
  timeout: ["idle_timeout", "client_timeout"],
  skip_first_bytes: ["skip_bytes"],
  socket: ["fd"],
  sockfd: ["fd"],
  caps: ["framing"],
  num_buffers: ["stop_after"],
  ttl_mc: ["ttl"],
  location: ["dir", "path"],
  path: ["dir"],
  folder: ["dir", "path"],
  directory: ["dir", "path"],
  dir: ["path"],
  file: ["path", "name"],
  filename: ["path", "name"],
  index: ["first_index"],
  next_file: ["rotate"],
  max_size: ["size", "rotate.size"],
  max_file_size: ["size", "rotate.size"],
  max_duration: ["every", "rotate.every", "age"],
  max_file_duration: ["every", "rotate.every"],
  min_keyframe_distance: ["every", "rotate.every"],
  aggregate_gops: ["at", "rotate.at"],
  duration: ["every", "age", "for", "stop_after", "rotate.every"],
  interval: ["every", "poll"],
  time: ["every", "age"],
  max_files: ["files", "keep.files"],
  count: ["files", "records"],
  max_age: ["age", "keep.age"],
  days: ["age"],
  retention: ["keep"],
  rotation: ["rotate"],
  post_messages: ["on_sealed"],
  sync_method: ["start"],
  recover_policy: ["recover", "slow.recover"],
  units_max: ["max", "slow.max"],
  buffers_max: ["max", "slow.max"],
  units_soft_max: ["soft_max", "slow.soft_max"],
  buffers_soft_max: ["soft_max", "slow.soft_max"],
  wait_for_space: ["space"],
  source: ["from", "sources"],
  input: ["from", "sources"],
  inputs: ["from", "sources"],
  outputs: ["sinks"],
  cmd: ["command"],
  args: ["command"],
  loop: ["repeat"],
  speed: ["pace"],
  sample_rate: ["rate", "samples.rate"],
  timezone: ["zone"],
};

const OTHER_TYPES: Record<string, string> = {
  udpsrc: "udp",
  udpsink: "udp",
  multicast: "udp",
  rtp: "udp",
  filesrc: "file",
  filesink: "file",
  multifilesink: "file",
  pcap: "file",
  tcpserversink: "serve",
  multifdsink: "serve",
  http: "serve",
  tcpclientsrc: "tcp",
  tcpclientsink: "tcp",
  command: "exec",
};

export function typeHint(type: string, types: string[]): string {
  const ours = own(OTHER_TYPES, type);
  return didYouMean(ours && types.includes(ours) ? ours : type, types);
}

/** What to do about a key that its block does not have. */
export function keyHint(name: string, written: Shape, block: MapNode, part: keyof Shapes): string {
  const shape = formFor(written, block);
  const keys = keysOf(written.kind === "either" ? written : shape);
  if (keys.includes(name))
    return `it cannot be combined with ${listed(
      keysOf(shape).filter((key) => block.entries.has(key)),
      "and",
    )}`;
  if (/^\w+:\S/.test(name)) return `put a space after the colon: ${name.replace(":", ": ")}`;

  const nested = nestedKeys(shape);
  const renamed = own(OTHER_NAMES, name.toLowerCase().replaceAll("-", "_"))?.find(
    (key) => keys.includes(key) || nested.includes(key),
  );
  const inside = renamed ? [renamed] : nested.filter((path) => path === name || path.endsWith(`.${name}`));
  if (renamed && keys.includes(renamed)) return `did you mean ${renamed}?`;
  if (inside.length > 0) return `write it as ${listed(inside.map((path) => `${path.replace(".", ": { ")}: ... }`))}`;

  const meant = closest(name, keys);
  if (meant) return `did you mean ${meant}?`;
  if (part === "recipe") {
    const component = block.entries.get(name)?.value;
    if (component?.kind === "map" && component.entries.has("type")) return "indent it under sources or sinks";
    return `the keys here are ${listed(keys, "and")}; one that only holds anchors starts with x-`;
  }
  const owners = (["source", "sink"] as const).flatMap((kind) => {
    const types = Object.entries(SHAPES[kind].types).filter(([, type]) => own(type.keys, name));
    const all = types.length === Object.keys(SHAPES[kind].types).length;
    return types.length === 0
      ? []
      : [
          `${
            all
              ? ""
              : `${listed(
                  types.map(([type]) => type),
                  "and",
                )} `
          }${kind}s`,
        ];
  });
  if (owners.length > 0) return `it is a key of ${listed(owners, "and of")}; move it there or remove it`;
  return `the keys here are ${listed(keys, "and")}`;
}

function keysOf(shape: Shape): string[] {
  if (shape.kind === "either") return shape.forms.flatMap(keysOf);
  return shape.kind === "map" ? Object.keys(shape.keys) : [];
}

function nestedKeys(shape: Shape): string[] {
  if (shape.kind !== "map") return [];
  return Object.entries(shape.keys).flatMap(([key, child]) => keysOf(child).map((inner) => `${key}.${inner}`));
}
