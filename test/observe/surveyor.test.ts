import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
// The built one, as it starts a built script.
import { Surveyor } from "../../dist/src/observe/survey/surveyor.js";
import { fakeClock } from "../support/clock.js";
import { smallDisk, tempDir } from "../support/folders.js";
import { needLinux, needRoot } from "../support/needs.js";
import { until } from "../support/takeup.js";

function surveyorOf(dirs) {
  const clock = fakeClock();
  const appetite = { bytesPerSecond: 1024, retainedBytes: null, reserveBytes: 0, evicts: false };
  const sinks = dirs.map((dir, number) => ({ name: `sink${number}`, dir, currentDir: dir, ...appetite }));
  const surveyor = new Surveyor(() => sinks, clock);
  onTestFinished(() => surveyor.stop());
  return { clock, surveyor };
}

const children = () => readFileSync(`/proc/self/task/${process.pid}/children`, "utf8").match(/\d+/g) ?? [];

test("tells each disk once, with the time until its writers fill it", async (context) => {
  needRoot(context);
  const mount = smallDisk("4m");
  writeFileSync(join(mount, "other"), Buffer.alloc(2 ** 20));
  const { surveyor } = surveyorOf([join(mount, "a"), join(mount, "b/c")]);
  expect(JSON.parse(await surveyor.survey()).disks).toEqual([
    {
      mount,
      sinks: ["sink0", "sink1"],
      sizeBytes: 4 * 2 ** 20,
      freeBytes: 3 * 2 ** 20,
      bytesPerSecond: 2048,
      fullInMs: 1_536_000,
    },
  ]);
});

test("its process exists only while somebody asks, and is replaced if it dies", async (context) => {
  needLinux(context);
  const { clock, surveyor } = surveyorOf([tempDir()]);
  await until(() => children().length === 0, "the last test's process to be reaped");
  await Promise.all([surveyor.survey(), surveyor.survey()]);
  expect(children()).toHaveLength(1);

  process.kill(Number(children()[0]), "SIGKILL");
  await until(() => children().length === 0);
  await until(async () => {
    await clock.advance(1000);
    await surveyor.survey().catch(() => {});
    return children().length === 1;
  });

  await clock.advance(60_000);
  await until(() => children().length === 0);
  expect(clock.timers).toBe(0);
});
