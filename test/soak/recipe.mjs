// The first recipe and its edits. A recording's folder tells what is expected of it: see `natureOf`.
import { TAPE_RECORD_BYTES } from "./records.mjs";

/** The soak has a network of its own, so these are free. */
export const PORTS = { plain: 5001, rtp: 5002, tight: 5003, extra: 5004, live: 5005, http: 5006, busy: 5007 };
export const SMALL_DISKS = { small: "12m", tiny: "1m" };

const udp = (stream, more) => ({ type: "udp", address: "127.0.0.1", port: PORTS[stream], ...more });
const file = (from, dir, more) => ({ type: "file", from, dir, name: "{index}.bin", rotate: { every: "2s" }, ...more });
const cramped = (from, dir, when_full, more) =>
  file(from, dir, { rotate: { size: "128KiB" }, space: { when_full, poll: "200ms" }, ...more });

export function firstRecipe() {
  const on_sealed = { command: ["sh", "-c", 'ln -f "$TAKEUP_PATH" vault/disk/hooked/'] };
  const sequence = { offset: 4, size: 4 };
  return {
    version: 1,
    sources: {
      plain: udp("plain", { buffer: "32MiB" }),
      rtp: udp("rtp", { rtp: true, process: "shared" }),
      tight: udp("tight", { sequence, buffer: "256KiB", socket_buffer: "64KiB", process: "shared" }),
      tape: { type: "file", format: "raw", framing: { fixed: TAPE_RECORD_BYTES }, repeat: true, pace: "50KB/s" },
    },
    sinks: {
      archive: file("plain", "disk/archive"),
      relay: file("plain", "disk/relay"),
      waiting: cramped("plain", "small/waiting", "wait"),
      dropping: cramped("plain", "small/dropping", "drop", { keep: { files: 8 } }),
      live: { type: "serve", from: "plain", listen: `tcp://127.0.0.1:${PORTS.live}` },
      near: { type: "serve", from: "plain", listen: "unix://near.sock", slow: { max: "1MiB" } },
      hooked: file("rtp", "disk/hooked", { keep: { files: 4 }, on_sealed }),
      pausing: file("rtp", "disk/pausing"),
      overrun: cramped("tight", "small/overrun", "wait"),
      evicting: cramped("tight", "tiny/evicting", "evict"),
      copy: file("tape", "disk/copy"),
    },
  };
}

/** `losses`: "none", "at-stop" (what waited for space when a run ended) or "counted". */
export function natureOf({ from, dir, keep, space, on_sealed }) {
  const losses = dir.startsWith("disk/") ? "none" : dir === "small/waiting" ? "at-stop" : "counted";
  return { stream: from, losses, deletes: Boolean(keep) || space?.when_full === "evict", hooked: Boolean(on_sealed) };
}

export const fileSinks = (recipe) => Object.entries(recipe.sinks).filter(([, { type }]) => type === "file");

/** Valid changes. Each alters the recipe in place and says what it did. `step` is a number not used before. */
export const EDITS = {
  rotation(recipe, random) {
    const [name, sink] = random.pick(fileSinks(recipe).filter(([, { space }]) => !space));
    const [size, every] = [`${random.between(64, 900)}KiB`, `${random.between(300, 4000)}ms`];
    sink.rotate = random.pick([{ size }, { every }, { records: random.between(100, 900) }, { size, on_gap: true }]);
    sink.sync = random.pick(["segment", "500ms", "never"]);
    return name;
  },
  checksum(recipe, random) {
    const [name, sink] = random.pick(fileSinks(recipe));
    sink.checksum = random.pick(["crc32", "sha256", "none"].filter((kind) => kind !== (sink.checksum ?? "crc32")));
    return name;
  },
  renameSink(recipe, random, step) {
    const [name, sink] = random.pick(
      fileSinks(recipe).filter(([name]) => /^(archive|hooked|copy|waiting|evicting)/.test(name)),
    );
    delete recipe.sinks[name];
    recipe.sinks[`${name.split("-")[0]}-${step}`] = sink;
    return name;
  },
  changeFolder(recipe, _random, step) {
    recipe.sinks.relay.dir = `disk/relay-${step}`;
    return "relay";
  },
  addOrRemoveSink(recipe, random, step) {
    if (recipe.sinks.guest) delete recipe.sinks.guest;
    else recipe.sinks.guest = file(random.pick(["plain", "rtp"]), `disk/guest-${step}`);
    return recipe.sinks.guest ? "add" : "remove";
  },
  addOrRemoveSource(recipe, random, step) {
    if (recipe.sources.extra) {
      delete recipe.sources.extra;
      delete recipe.sinks.bonus;
      return "remove";
    }
    recipe.sources.extra = udp("extra", { process: random.pick([undefined, "shared"]) });
    recipe.sinks.bonus = file("extra", `disk/bonus-${step}`);
    return "add";
  },
  moveSource(recipe, random) {
    const [name, source] = random.pick(Object.entries(recipe.sources));
    source.process = random.pick([undefined, "shared", "other"].filter((process) => process !== source.process));
    return `${name} to ${source.process ?? "its own process"}`;
  },
  sourceOption(recipe, random) {
    const [name, source] = random.pick(Object.entries(recipe.sources));
    const options =
      source.type === "file"
        ? { pace: `${random.between(20, 90)}KB/s`, buffer: `${random.between(1, 4)}MiB` }
        : { mtu: random.between(500, 9000), gro: !source.gro, idle_timeout: `${random.between(1, 9)}s` };
    if (name === "plain") options.buffer = `${random.between(24, 48)}MiB`;
    const [key, value] = random.pick(Object.entries(options));
    source[key] = value;
    return `${name}.${key}`;
  },
};

/** Changes that pass every check and then fail on this host, so that the reload is rolled back. */
export const DOOMED_EDITS = {
  impossibleFolder(recipe, random) {
    const [name, sink] = random.pick(fileSinks(recipe));
    sink.dir = "recipe.yaml/impossible";
    return name;
  },
  impossibleSink(recipe, random) {
    recipe.sinks.impossible = file(random.pick(Object.keys(recipe.sources)), "recipe.yaml/impossible");
    return recipe.sinks.impossible.from;
  },
  busyPort(recipe, random) {
    const name = random.pick(["plain", "rtp"]);
    recipe.sources[name].port = PORTS.busy;
    return name;
  },
};

export const BROKEN_TEXTS = {
  cutOff: (text) => text.slice(0, text.length / 2),
  unknownKey: (text) => text.replace('"rotate"', '"rotat"'),
  unknownSource: (text) => text.replace('"from":"plain"', '"from":"nowhere"'),
};
