import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sendAll } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, tempDir } from "../support/folders.js";
import { cutInto } from "../support/intake.js";
import { needLinux, needProgram, needSample } from "../support/needs.js";
import { rtpPacket } from "../support/packets.js";
import { launch, start, takeup, takeupJson, until } from "../support/takeup.js";

const toFiles = (source, sink = {}) => ({
  sources: { in: source },
  sinks: { out: { type: "file", from: "in", dir: "out", ...sink } },
});
const cat = async (dir) => Buffer.from((await takeup(["cat", dir], { encoding: "buffer" })).stdout);

/** Three seconds of 25 frames, with a keyframe every 25. */
function makeStream(path, codec) {
  const inputs = "-f lavfi -i testsrc=size=160x120:rate=25:duration=3 -f lavfi -i sine=duration=3";
  execFileSync("ffmpeg", [...`-v error ${inputs} -pix_fmt yuv420p -g 25 -c:v ${codec} -f mpegts`.split(" "), path]);
  return readFileSync(path);
}

/** The types of the pictures that a file decodes to. Fails on any complaint of the decoder. */
function picturesIn(path) {
  const options = "-v error -select_streams v -show_entries frame=pict_type -of default=nw=1:nk=1";
  const { stdout, stderr } = spawnSync("ffprobe", [...options.split(" "), path], { encoding: "utf8" });
  expect(stderr).toBe("");
  return stdout.replaceAll("\n", "");
}

test.for([
  "libx264 -preset veryfast",
  "libx265 -preset ultrafast -x265-params log-level=none:open-gop=0",
  "mpeg2video",
])("each keyframe cut of %s decodes alone, and cat gives the exact stream", async (codec, context) => {
  needProgram(context, "ffmpeg", "ffprobe");
  const dir = tempDir();
  const stream = makeStream(join(dir, "in.ts"), codec);
  const rotate = { every: "900ms", at: "keyframe" };
  const run = launch(toFiles({ type: "file", path: "in.ts", framing: "mpegts" }, { rotate }), { dir });
  expect((await run.exited).exitCode).toBe(0);
  const files = segmentPaths(join(dir, "out")).map(picturesIn);
  expect(files).toEqual(Array(3).fill(expect.stringMatching(/^I[PB]{24}$/)));
  expect((await cat(join(dir, "out"))).equals(stream)).toBe(true);
});

test("RTP without random access flags is cut on keyframes and stays exact through a kill", async (context) => {
  needLinux(context);
  const stream = readFileSync(needSample(context, "mpegts/h264-no-rai.ts"));
  const packets = cutInto(stream, [1316]).map((payload, n) => rtpPacket(65_500 + n, payload, { csrcs: n % 3 }));
  const rotate = { records: 1, at: "keyframe" };
  const run = await start(
    toFiles({ type: "udp", address: "127.0.0.1", port: 0, rtp: true, framing: "mpegts" }, { rotate }),
  );
  await sendAll(await run.port("in"), packets.slice(0, 45), { rate: 2000 });
  await run.event("segment.sealed", ({ index }) => index === 1);
  const restarted = run.nextEvent("capture.started");
  process.kill(run.capturePid("in"), "SIGKILL");
  await sendAll(await run.port("in"), packets.slice(45), { rate: 2000 });
  await restarted;
  await until(async () => (await run.status()).sources[0].received.bytes === stream.length);
  expect((await run.stop()).exitCode).toBe(0);

  const dir = join(run.dir, "out");
  expect((await cat(dir)).equals(stream)).toBe(true);
  const starts = segmentPaths(dir).map((path) => readFileSync(path).subarray(0, 3 * 188));
  const packet = (n) => stream.subarray(n * 188, (n + 1) * 188);
  const keyframes = [114, 241, 370, 503, 596, 674, 777, 873];
  expect(starts.slice(-8)).toEqual(keyframes.map((n) => Buffer.concat([packet(1), packet(2), packet(n)])));
  expect(run.all("gap")).toEqual([]);
});

test("lost, late and duplicate RTP packets are counted, and the loss is stored", async () => {
  const run = await start(toFiles({ type: "udp", address: "127.0.0.1", port: 0, rtp: true }));
  const numbers = [65_534, 65_535, 3, 1, 3, 4];
  await sendAll(
    await run.port("in"),
    numbers.map((n) => rtpPacket(n, `${n} `, { extensionWords: 1, padding: 3 })),
  );
  const source = await until(async () => (await run.status()).sources.find(({ received }) => received.records === 6));
  expect(source.counters).toMatchObject({ late: 1, duplicate: 1 });
  await run.stop();
  expect(String(joinedSegments(join(run.dir, "out")))).toBe("65534 65535 3 1 3 4 ");
  expect((await takeupJson(["ls", join(run.dir, "out")])).gaps).toMatchObject([{ reason: "sequence", records: 3 }]);
});

test("an audio-only stream falls back to plain cuts, with a warning", async (context) => {
  const path = needSample(context, "mpegts/sample_ac3.ts");
  const run = launch(toFiles({ type: "file", path, framing: "mpegts" }, { rotate: { records: 50, at: "keyframe" } }));
  expect((await run.exited).exitCode).toBe(0);
  expect(segmentPaths(join(run.dir, "out"))).toHaveLength(3);
  expect(run.events.find(({ level }) => level === "warn").message).toContain("no H.264, HEVC or MPEG-2 video");
});

test("VDIF is cut on whole frames, which keep their times", async (context) => {
  const path = needSample(context, "vdif/sample.vdif");
  const run = launch(toFiles({ type: "file", path, framing: "vdif" }, { rotate: { size: 45_000 } }));
  expect((await run.exited).exitCode).toBe(0);
  expect((await takeupJson(["ls", join(run.dir, "out")])).segments).toMatchObject([
    { bytes: 8 * 5032, start: "2014-06-16T05:56:07.000000000Z" },
    { bytes: 8 * 5032, start: "2014-06-16T05:56:07.000625000Z" },
  ]);
});

test("the ffmpeg recipe records a stream that decodes", async (context) => {
  needProgram(context, "ffmpeg", "ffprobe");
  const url = needSample(context, "mpegts/sample_h264.ts");
  const recipe = readFileSync(new URL("../../recipes/ffmpeg-camera.yaml", import.meta.url), "utf8");
  const run = launch(recipe, { args: ["--set", `URL=${url}`, "--set", "RESTART=never"] });
  expect((await run.exited).exitCode).toBe(0);
  expect(segmentPaths(join(run.dir, "recordings/camera")).map(picturesIn).join("")).toHaveLength(30);
});
