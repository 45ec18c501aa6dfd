import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { numberedStream, numbersIn, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, smallDisk, tempDir } from "../support/folders.js";
import { needRoot } from "../support/needs.js";
import { launch, start, takeup, takeupJson, until } from "../support/takeup.js";

const MIB = 1024 * 1024;
const udp = { type: "udp", address: "127.0.0.1", port: 0 };

/** Takes one sealed file from each folder every few milliseconds, oldest first, until the run is over. */
async function move(run, dirs, disk) {
  let isOver = false;
  run.exited.then(() => {
    isOver = true;
  });
  const hashes = dirs.map(() => createHash("sha256"));
  let leastFree = Infinity;
  await run.event("space.waiting");
  for (let wasOver = false, moved = 1; moved > 0 || !wasOver; await delay(5)) {
    [wasOver, moved] = [isOver, 0];
    for (const [at, dir] of dirs.entries()) {
      leastFree = Math.min(leastFree, statfsSync(disk).bavail * 4096);
      const [name] = (existsSync(dir) ? readdirSync(dir) : []).filter((each) => each.endsWith(".bin")).sort();
      if (name === undefined) continue;
      hashes[at].update(readFileSync(join(dir, name)));
      rmSync(join(dir, name));
      moved++;
    }
  }
  return { digests: hashes.map((hash) => hash.digest("hex")), leastFree };
}

test.for([
  { writers: 1, reserve: 2 * MIB },
  { writers: 1, reserve: undefined },
  { writers: 4, reserve: 2 * MIB },
])("200 MiB pass through 8 MiB: $writers writers, reserve $reserve", async ({ writers, reserve }, context) => {
  needRoot(context);
  const [dir, disk] = [tempDir(), smallDisk("8m")];
  const input = randomBytes(5 * MIB + 1);
  const repeat = 40 / writers;
  writeFileSync(join(dir, "input"), input);
  const names = Array.from({ length: writers }, (_, at) => `beam${at}`);
  const each = (block) => Object.fromEntries(names.map((name) => [name, block(name)]));
  const space = { min_free: reserve, poll: "20ms" };
  const sink = (name) => ({
    type: "file",
    from: name,
    dir: join(disk, name),
    name: "{index}.bin",
    rotate: { size: "1MiB" },
    space,
  });
  const sources = each(() => ({ type: "file", path: "input", format: "raw", repeat, buffer: "8MiB" }));
  const sinks = Object.fromEntries(names.map((name) => [`${name}-out`, sink(name)]));
  const run = launch({ sources, sinks }, { dir });
  const { digests, leastFree } = await move(
    run,
    names.map((name) => join(disk, name)),
    disk,
  );

  const expected = createHash("sha256");
  for (let pass = 0; pass < repeat; pass++) expected.update(input);
  const digest = expected.digest("hex");
  expect([(await run.exited).exitCode, digests]).toEqual([0, names.map(() => digest)]);
  expect(leastFree).toBeGreaterThanOrEqual(reserve ?? 0);
  expect(run.events.filter(({ event }) => event === "gap")).toEqual([]);
  expect((await takeup(["verify", join(disk, "beam0")])).exitCode).toBe(1);
  expect((await takeup(["verify", join(disk, "beam0"), "--allow-missing"])).exitCode).toBe(0);
});

test("a full disk shows in status, spares the other sink, and a signal ends the wait with the loss stored", async (context) => {
  needRoot(context);
  const full = join(smallDisk("1m"), "recording");
  const run = await start({
    sources: { in: udp },
    sinks: {
      full: { type: "file", from: "in", dir: full, space: { min_free: "100KiB", poll: "1h" } },
      other: { type: "file", from: "in", dir: "other" },
    },
  });
  await sendNumbered(await run.port("in"), { count: 2000, rate: 2000 }).done;
  await run.event("space.waiting");
  const status = await until(async () => {
    const now = await run.status();
    return now.sinks.every(({ received }) => received.records === 2000) && now;
  });
  expect(status).toMatchObject({ healthy: false, sinks: [{ name: "full", disk_full: true }, { name: "other" }] });
  await run.stop();
  expect(joinedSegments(join(run.dir, "other")).equals(numberedStream(2000))).toBe(true);
  const { segments, gaps } = await takeupJson(["ls", full]);
  expect([...segments, ...gaps].reduce((sum, { records }) => sum + records, 0)).toBe(2000);
  expect(gaps.map(({ reason }) => reason)).toContain("disk-full");
});

test.for(["0", "1"])("a restarted capture never truncates in overwrite (TAKEUP_PORTABLE=%s)", async (portable) => {
  const sinks = { out: { type: "file", from: "in", dir: "out", mode: "overwrite" } };
  const run = await start({ sources: { in: udp }, sinks }, { env: { TAKEUP_PORTABLE: portable } });
  const dir = join(run.dir, "out");
  await sendNumbered(await run.port("in"), { count: 10 }).done;
  await until(() => joinedSegments(dir).length === 13_160);
  const restarted = run.nextEvent("capture.started");
  process.kill(run.capturePid("in"), "SIGKILL");
  await restarted;
  const { address } = await until(async () =>
    (await run.status()).sources.find(({ state, restarts }) => state === "running" && restarts > 0),
  );
  await sendNumbered(Number(address.split(":").at(-1)), { first: 10, count: 5 }).done;
  await until(() => joinedSegments(dir).length !== 13_160);
  await run.stop();
  expect(numbersIn(joinedSegments(dir))).toEqual([...Array(15).keys()]);
});

test("ctl trigger saves what came before it, and the hook gets the file", async () => {
  const when = { trigger: { before: "20 records", after: "10 records" } };
  const on_sealed = { command: ["sh", "-c", 'cp "$TAKEUP_PATH" copy'] };
  const run = await start({
    sources: { in: udp },
    sinks: { out: { type: "file", from: "in", dir: "out", when, on_sealed } },
  });
  const port = await run.port("in");
  await sendNumbered(port, { count: 50 }).done;
  await until(async () => (await run.status()).sinks[0].received.records === 50);
  expect((await run.ctl("trigger", "out")).exitCode).toBe(0);
  await sendNumbered(port, { first: 50, count: 50 }).done;
  await run.event("segment.sealed");
  expect((await run.stop()).exitCode).toBe(0);
  expect(segmentPaths(join(run.dir, "out"))).toHaveLength(1);
  expect(numbersIn(readFileSync(join(run.dir, "copy")))).toEqual([...Array(60).keys()].slice(30));
});
