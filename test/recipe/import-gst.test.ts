import { expect, test } from "vitest";
import { parse } from "yaml";
import { importGst } from "../../src/recipe/gst/import-gst.js";
import { planOf } from "../support/recipes.js";

/** Every imported recipe must be valid. */
function imported(...args) {
  const { recipe, notes } = importGst(args);
  const { sources, sinks } = parse(recipe);
  return { plan: planOf(recipe), source: Object.values(sources)[0], sinks: Object.values(sinks), notes };
}

test("udpsrc's properties are carried over", () => {
  const { source, notes } = imported(
    "gst-launch-1.0 -e udpsrc uri=udp://239.1.1.1:1 port=2 multicast-source=+10.0.0.1 \\\n" +
      "auto-multicast=false loop=0 buffer-size=4194304 timeout=1500000000 skip-first-bytes=8 mtu = 9000 num-buffers=7 ! fdsink",
  );
  expect(notes).toEqual([]);
  expect(source).toEqual({
    type: "udp",
    address: "239.1.1.1",
    port: 2,
    senders: ["10.0.0.1"],
    join: false,
    loop: false,
    socket_buffer: "4MiB",
    idle_timeout: "1500ms",
    skip_bytes: 8,
    mtu: 9000,
    stop_after: "7 records",
  });
});

test.each([
  ["", { dir: ".", name: "{index:5}", rotate: { records: 1 } }],
  [
    "location=/a/b%%/c%d.ts index=3 next-file=discont",
    { dir: "/a/b%", name: "c{index:1}.ts", first_index: 3, rotate: { on_gap: true } },
  ],
  ["next-file=4 max-file-size=1000 max-files=9", { rotate: { size: 1000 }, keep: { files: 9 } }],
  ["next-file=max-size", { rotate: { size: "2GiB" } }],
  ["next-file=max-duration max-file-duration=60000000000", { rotate: { every: "1m" } }],
  ["next-file=key-frame", { rotate: { every: "10s" } }],
])("multifilesink %s", (properties, sink) => {
  expect(imported(`udpsrc ! multifilesink ${properties}`).sinks).toMatchObject([sink]);
});

test("a tee gives several sinks, and keyframes bring the framing", () => {
  const { source, sinks } =
    imported(`udpsrc address=239.1.1.1 multicast-iface=eth0,eth1 ! application/x-rtp, media=(string)video ! rtpmp2tdepay ! tee name=t
    t. ! queue ! multifilesink location=a/%03d.ts next-file=max-size aggregate-gops=true
    t.src_1 ! queue ! tcpserversink port=9 sync-method=burst-keyframe burst-format=time burst-value=2000000000
      recover-policy=keyframe units-soft-max=100 units-max=500 bytes-min=4096 timeout=5000000000
    t. ! udpsink host=239.1.1.2 port=8 ttl-mc=4`);
  expect(source).toMatchObject({ interface: ["eth0", "eth1"], rtp: true, framing: "mpegts" });
  expect(sinks).toMatchObject([
    { type: "file", dir: "a", rotate: { at: "keyframe" } },
    {
      type: "serve",
      listen: "tcp://localhost:9",
      start: "burst-keyframe",
      burst: { min: "2s" },
      backlog: "4KiB",
      slow: { soft_max: "100 records", recover: "keyframe", max: "500 records" },
      client_timeout: "5s",
    },
    { type: "udp", address: "239.1.1.2", port: 8, ttl: 4 },
  ]);
});

test("a file is cut and sent in GStreamer's blocks", () => {
  const { source, sinks } = imported(
    "filesrc location=a.ts blocksize=1000 ! tee name=t ! udpsink t. ! multifilesink location=b/%d next-file=max-size max-file-size=2500",
  );
  expect(source).toEqual({ type: "file", path: "a.ts", format: "raw" });
  expect(sinks).toMatchObject([{ packet_size: 1000 }, { rotate: { size: 2000 } }]);
});

test("words that a shell has split give the same recipe, and text stays text", () => {
  const location = "a b/${HOME} {x}: #$(date).ts";
  const split = imported("udpsrc", "!", "filesink", `location=${location}`, "append=true");
  expect(imported(`udpsrc ! filesink location="${location}" append=true`)).toEqual(split);
  expect(split.plan.sources[0].sinks[0].settings).toMatchObject({
    dir: "/site/a b",
    name: "${{HOME}} {{x}}: #$(date).ts",
    mode: "append",
  });
});

test("whatever is not carried over is named", () => {
  const { sinks, notes } = imported(
    "udpsrc ! tee name=t ! queue leaky=2 ! x264enc ! filesink location=a o-sync=true t. ! autovideosink t. ! filesink location=b videotestsrc ! udpsink",
  );
  expect(sinks.map(({ dir }) => dir)).toEqual(["files", "files-2"]);
  for (const word of [
    "leaky=2",
    "x264enc",
    "o-sync=true",
    "autovideosink",
    "videotestsrc",
    "udpsink: left out",
    "one writer",
  ]) {
    expect(notes.join("\n")).toContain(word);
  }
});

test.each([
  ["videotestsrc ! autovideosink", /no part of the pipeline.*videotestsrc/s],
  ["udpsrc !", /ends in "!"/],
  ["udpsrc port=abc ! fdsink", /port of udpsrc must be a whole number/],
  ["udpsrc ! multifilesink next-file=hourly", /one of buffer, discont/],
  ["udpsrc ! filesink", /needs a location/],
  ['udpsrc ! filesink location="a', /never closed/],
  ["udpsrc ! tee t. ! fdsink", /no element is named "t"/],
  ["udpsrc ! fdsink ; reboot", /without bins or shell syntax/],
])("%j is refused", (line, message) => expect(() => importGst([line])).toThrow(message));
