import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { numbered, sendAll } from "../support/datagrams.js";
import { segmentPaths, tempDir } from "../support/folders.js";
import { needProgram } from "../support/needs.js";
import { start, takeup, until } from "../support/takeup.js";

// Few enough for any socket buffer, so that neither recorder can lose one.
const DATAGRAMS = Array.from({ length: 40 }, (_, number) => numbered(number, 200 + ((number * 379) % 1200)));

const PIPELINE = `udpsrc address=127.0.0.1 port=0 skip-first-bytes=4 num-buffers=${DATAGRAMS.length} ! tee name=t
  t. ! queue ! multifilesink location=sized/part-%03d.bin index=7 next-file=max-size max-file-size=5000
  t. ! queue ! multifilesink location=single/%d.udp
  t. ! queue ! multifilesink location=newest/%05d next-file=max-size max-file-size=5000 max-files=3
  t. ! queue ! filesink location=whole/all.bin`;
const FOLDERS = ["sized", "single", "newest", "whole"];

const filesIn = (dir) =>
  Object.fromEntries(segmentPaths(dir).map((path) => [basename(path), readFileSync(path, "base64")]));

async function recordWithGstreamer() {
  const cwd = tempDir();
  for (const folder of FOLDERS) mkdirSync(join(cwd, folder));
  const env = { GST_DEBUG: "udpsrc:5", GST_DEBUG_NO_COLOR: "1" };
  const gst = execa("gst-launch-1.0", PIPELINE.split(/\s+/), { cwd, env });
  onTestFinished(() => void gst.kill("SIGKILL"));
  let log = "";
  gst.stderr.on("data", (text) => (log += text));
  const [, port] = await until(() => /bound, on port (\d+)\n/.exec(log));
  await sendAll(Number(port), DATAGRAMS);
  await gst;
  return cwd;
}

async function recordWithTakeup() {
  const { stdout, stderr } = await takeup(["import", "gst", PIPELINE]);
  expect(stderr).toBe("");
  const run = await start(stdout);
  await sendAll(await run.port("input"), DATAGRAMS);
  expect((await run.exited).exitCode).toBe(0);
  return run.dir;
}

test("an imported pipeline and GStreamer write the same files from the same datagrams", async (context) => {
  needProgram(context, "gst-launch-1.0");
  const [theirs, ours] = await Promise.all([recordWithGstreamer(), recordWithTakeup()]);
  expect(segmentPaths(join(theirs, "single"))).toHaveLength(DATAGRAMS.length);
  for (const folder of FOLDERS) expect(filesIn(join(ours, folder)), folder).toEqual(filesIn(join(theirs, folder)));
});

test("import runs nothing, and names what it leaves out", async () => {
  const cwd = tempDir();
  const words = ["gst-launch-1.0", "-e", "udpsrc", "!", "x264enc", "!", "filesink", "location=$(touch ran)"];
  const { exitCode, stdout, stderr } = await takeup(["import", "gst", ...words], { cwd });
  expect(exitCode).toBe(0);
  expect(stdout).toContain("name: $(touch ran)");
  expect(stderr).toContain("x264enc: not carried over");
  expect(existsSync(join(cwd, "ran"))).toBe(false);
});
