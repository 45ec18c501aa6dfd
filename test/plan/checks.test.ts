import { describe, expect, test } from "vitest";
import { errorsOf, pair, planOf, problemsOf } from "../support/recipes.js";

const serve = (keys) => ({ type: "serve", listen: "tcp://:0", ...keys });
const recording = (keys) => ({ type: "recording", dir: "old", ...keys });
const TS = { framing: "mpegts" };
const STDIN = { type: "stdin" };
const said = (problems) => problems.map(({ message, hint }) => `${message}; ${hint}`);

describe("a key that would be ignored or cannot work", () => {
  test.each([
    [{ uri: "udp://:1" }, {}, /port has no effect with uri/],
    [{ fd: 3 }, {}, /port has no effect with fd/],
    [{ join: false }, {}, /join has no effect on 0.0.0.0/],
    [{ interface: "eth0" }, {}, /interface has no effect/],
    [{ address: "239.1.1.1", join: false, interface: "eth0" }, {}, /interface has no effect with join: false/],
    [{}, { name: "{index}", zone: "Asia/Tokyo" }, /zone has no effect/],
    [{ senders: "::1" }, {}, /one is IPv4 and the other IPv6/],
    [{ senders: "239.1.1.1" }, {}, /is a group, not a sender/],
    [{ stop_after: "5 samples" }, {}, /stop_after is in samples/],
    [{ restart: { backoff: "1m", max_backoff: "30s" } }, {}, /above restart.max_backoff \(30s\)/],
    [{ restart: { policy: "never", attempts: 2 } }, {}, /no effect with policy: never/],
    [{ framing: { fixed: "1MiB" }, buffer: "64KiB" }, {}, /does not fit/],
    [{ ...TS, samples: { type: "cu8" } }, {}, /samples has no effect/],
    [{ type: "tcp" }, {}, /needs the key connect or listen/],
    [{ type: "tcp", connect: "tcp://a:1", listen: "tcp://:1" }, {}, /listen has no effect with connect/],
    [{ type: "tcp", connect: "tcp://a:0" }, {}, /port 0/],
    [{ type: "exec", command: ["cat a"] }, {}, /\["cat","a"\]/],
    [{ type: "generate", pace: "2x" }, {}, /no original pace/],
    [{ type: "file", path: "a", format: "wav", flow: 1 }, {}, /flow has no effect with format: wav/],
    [recording({ delay: "1s" }), {}, /delay has no effect without follow/],
    [recording({ follow: true, repeat: 2 }), {}, /repeat has no effect with follow/],
    [recording({ start: "1m", end: "2m" }), {}, /end is not after start/],
    [{}, { space: { when_full: "spill" } }, /add spill_to/],
    [{}, { space: { spill_to: "b" } }, /spill_to has no effect/],
    [{}, { space: { when_full: "drop", timeout: "1s" } }, /never waits/],
    [{}, { rotate: { align: true } }, /without rotate.every/],
    [{}, { rotate: { every: "0s" } }, /more than zero/],
    [{}, { rotate: { at: "keyframe" } }, /add framing: mpegts/],
    [{}, { mode: "append", space: { when_full: "evict" } }, /mode: append cannot evict/],
    [{}, { mode: "overwrite", rotate: { size: 9 } }, /put \{index\} in name/],
    [{}, { mode: "overwrite", keep: { files: 1 } }, /keep has no effect/],
    [{}, { header: { A: 1 } }, /header has no effect with format: raw/],
    [{}, { format: "sigmf" }, /add samples.type to source "in"/],
    [{ samples: { type: "ri16_le" } }, { format: "wav" }, /needs samples.rate/],
    [{ samples: { type: "ri16_be", rate: 1 } }, { format: "wav" }, /WAV holds/],
    [{}, { format: "filterbank", header: { nchans: 4, nbits: 8 } }, /add header.tsamp to this sink/],
    [{}, { name: "../{index}" }, /inside the folder/],
    [{}, { when: { cron: "61 * * * *", for: "1m" } }, /not a cron pattern/],
    [{}, { when: { cron: "0 0 30 2 *", for: "1m" } }, /matches no minute/],
    [{}, { when: { cron: "0 * * * *" } }, /needs the key for/],
    [{}, { when: { from: "2030-01-01", cron: "0 * * * *" } }, /cannot be combined with from/],
    [{}, { when: { from: "2030-01-02", until: "2030-01-01" } }, /not after when.from/],
    [{}, { when: { trigger: {} } }, /would record nothing/],
    [{}, { when: { trigger: { before: "1GiB" } } }, /give the source buffer: 1280MiB/],
    [{}, { require_mount: "/mnt" }, /not under \/mnt/],
    [{}, serve({ start: "next-keyframe" }), /start needs keyframes/],
    [{}, serve({ start: "burst" }), /add burst/],
    [{}, serve({ burst: { min: "2s", max: "1s" } }), /above burst.max/],
    [{}, serve({ slow: { soft_max: "1s" } }), /without slow.recover/],
    [{}, serve({ slow: { recover: "latest" } }), /without slow.soft_max/],
    [{}, serve({ slow: { soft_max: "2s", recover: "latest", max: "1s" } }), /removed at slow.max/],
    [{}, serve({ backlog: "9 samples" }), /backlog is in samples/],
    [{}, serve({ allow: "10.0.0.0/33" }), /not an address or a range/],
    [{}, serve({ listen: "unix://a", allow: "::1" }), /on a Unix socket/],
    [{}, serve({ listen: `unix://${"a".repeat(110)}` }), /107 bytes/],
    [{}, { type: "udp", address: "10.0.0.1", port: 1, interface: "eth0" }, /not a multicast group/],
    [{}, { type: "udp", address: "10.0.0.1", port: 1, packet_size: 9 }, /sent as one datagram/],
    [{}, { type: "udp", address: "localhost", port: 5004 }, /would read back/],
    [recording({ dir: "out" }), {}, /would read back/],
    [{ type: "file", path: "." }, {}, /would read back/],
    [{ type: "file", path: "out/*" }, {}, /would read back/],
    [{ type: "tcp", connect: "tcp://:7" }, serve({ listen: "tcp://0.0.0.0:7" }), /would read back/],
  ])("%j into %j is refused", (source, sink, message) => {
    expect(said(errorsOf(pair(source, sink)))).toEqual([expect.stringMatching(message)]);
  });

  test.each([
    [{ senders: "10.0.0.1" }, {}],
    [{ restart: { backoff: "1m" } }, {}],
    [{}, { mode: "overwrite", name: "{index}", rotate: { size: 9 }, keep: { files: 2 } }],
    [{}, { mode: "append", rotate: { every: "1d" } }],
    [TS, { rotate: { every: "1m", align: true, at: "keyframe" } }],
    [recording(), { format: "wav", rotate: { at: "keyframe" }, when: { trigger: { after: "9 samples" } } }],
    [{ type: "file", path: "out/a.wav" }, { format: "sigmf" }],
    [{}, { format: "dada", header: "header.txt" }],
    [{}, { when: { cron: "0 0 29 2 *", for: "1h", zone: "Asia/Tokyo" } }],
    [STDIN, { type: "udp", address: "10.0.0.1", port: 1, packet_size: 9 }],
  ])("%j into %j is accepted", (source, sink) => expect(errorsOf(pair(source, sink))).toEqual([]));
});

describe("conflicts", () => {
  const sources = (a, b) => ({
    sources: { a: { type: "udp", ...a }, b: { type: "udp", ...b } },
    sinks: { x: { type: "file", from: "a", dir: "x" }, y: { type: "file", from: "b", dir: "y" } },
  });
  const sinks = (x, y) => ({
    sources: { a: STDIN },
    sinks: { x: { type: "file", from: "a", ...x }, y: { type: "file", from: "a", ...y } },
  });
  const at = (address, more = {}) => ({ address, port: 9, ...more });

  test.each([
    sources(at("127.0.0.1"), { uri: "udp://localhost:9" }),
    sources(at("0.0.0.0"), at("127.0.0.1")),
    sources(at("127.0.0.1"), at("::")),
    sources(at("::1"), at("0::0:1")),
    sources(at("239.1.1.1"), at("239.1.1.1")),
    sources(at("239.1.1.1"), at("0.0.0.0")),
    sources({ fd: 3 }, { fd: 3 }),
    sources(STDIN, STDIN),
    sinks({ dir: "d" }, { dir: "./e/../d/" }),
    sinks({ dir: "d" }, { dir: "d/e" }),
    sinks({ dir: "d/e/f" }, { dir: "d" }),
    sinks({ dir: "d", space: { when_full: "spill", spill_to: "e" } }, { dir: "e" }),
    sinks({ type: "stdout" }, { type: "stdout" }),
    sinks(serve({ listen: "tcp://0.0.0.0:9" }), serve({ listen: "http://localhost:9" })),
    sinks(serve({ listen: "unix://s" }), serve({ listen: "unix:///site/s" })),
  ])("%j is refused, naming the other's line", (recipe) => {
    expect(errorsOf(recipe)).toEqual([
      expect.objectContaining({ rule: "conflict", message: expect.stringMatching(/"[ax]" \(line \d+\)/) }),
    ]);
  });

  test.each([
    sources({ port: 0 }, { port: 0 }),
    sources(at("127.0.0.1"), at("127.0.0.2")),
    sources(at("0.0.0.0"), at("::1")),
    sources(at("239.1.1.1"), at("239.1.1.2")),
    sources(at("232.1.1.1", { senders: "10.0.0.1" }), at("232.1.1.1", { senders: "10.0.0.2" })),
    sources(at("239.1.1.1", { interface: "eth0" }), at("239.1.1.1", { interface: "eth1" })),
    sources(at("127.0.0.1"), { type: "tcp", listen: "tcp://:9" }),
    sinks({ dir: "d" }, { dir: "d2" }),
  ])("%j is accepted", (recipe) => expect(errorsOf(recipe)).toEqual([]));

  test("a source with no sink is refused", () => {
    const recipe = pair();
    recipe.sources.spare = STDIN;
    expect(said(errorsOf(recipe))).toEqual([expect.stringMatching(/source "spare" has no sink/)]);
  });
});

describe("warnings", () => {
  const BOUNDED = { rotate: { every: "1m" }, keep: { age: "1d" } };
  const waits = { ...BOUNDED, space: { timeout: "10m" } };

  test.each([
    [{}, {}, ["unbounded-recording"]],
    [{}, { keep: { size: "1GiB" } }, ["unbounded-recording"]],
    [{}, BOUNDED, []],
    [{}, { ...BOUNDED, dir: "out/{time:%Y}" }, ["literal-text"]],
    [{}, { ...BOUNDED, on_sealed: { command: ["gzip", "$TAKEUP_PATH"] } }, ["literal-text"]],
    [{}, { ...BOUNDED, on_sealed: { command: ["sh", "-c", 'gzip "$TAKEUP_PATH"'] } }, []],
    [{ type: "exec", command: ["cat", "a", "|", "gzip"] }, BOUNDED, ["literal-text"]],
    [{ type: "exec", command: ["ssh", "a", "cat", "b", "|", "gzip"] }, BOUNDED, []],
    [{ stop_after: "1h" }, {}, []],
    [{ type: "file", path: "a" }, {}, []],
    [{ type: "file", path: "a", repeat: true }, {}, ["unbounded-recording"]],
    [{}, serve({ listen: "tcp://0.0.0.0:1" }), ["open-listener"]],
    [{}, serve({ listen: "tcp://0.0.0.0:1", allow: "0.0.0.0/0" }), ["open-listener"]],
    [{}, serve({ listen: "tcp://0.0.0.0:1", allow: "10.0.0.0/8" }), []],
    [{ type: "tcp", listen: "tcp://[::]:1" }, BOUNDED, ["open-listener"]],
    [{ rate: "8Mbit/s" }, waits, ["small-buffer"]],
    [{ rate: "8Mbit/s", buffer: "1GiB" }, waits, []],
    [{ ...STDIN, rate: "8Mbit/s" }, waits, []],
    [{ rate: "8Mbit/s" }, serve({ backlog: "1h" }), ["small-buffer"]],
  ])("%j into %j gives %j", (source, sink, rules) => {
    expect(problemsOf(pair(source, sink)).map(({ severity, rule }) => `${severity} ${rule}`)).toEqual(
      rules.map((rule) => `warning ${rule}`),
    );
  });

  test("a variable that is given should be used", () => {
    const recipe = pair({ port: "${PORT:-5004}" }, BOUNDED);
    expect(problemsOf(recipe, { variables: { PORT: "1" } })).toEqual([]);
    expect(said(problemsOf(recipe, { variables: { PROT: "1" } }))).toEqual([expect.stringMatching(/PROT.*mean PORT/)]);
  });

  test("many sources should share processes", () => {
    const many = (keys) => ({
      each: [
        {
          for: { n: "1..40" },
          sources: { "s${n}": { type: "udp", port: 0, ...keys } },
          sinks: { "k${n}": serve({ from: "s${n}" }) },
        },
      ],
    });
    expect(problemsOf(many({})).map(({ rule }) => rule)).toEqual(["many-processes"]);
    expect(problemsOf(many({ process: "all" }))).toEqual([]);
  });
});

test.each([
  [{}, { keyframes: false, addresses: false }],
  [{ rotate: { at: "keyframe" } }, { keyframes: true, addresses: false }],
  [serve(), { keyframes: true, addresses: false }],
  [{ format: "pcap" }, { keyframes: false, addresses: true }],
])("a source with the sink %j does only the work that it needs", (sink, needs) => {
  expect(planOf(pair(TS, sink)).sources[0].needs).toEqual(needs);
});
