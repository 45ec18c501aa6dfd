import { once } from "node:events";
import { closeSync, mkdirSync, openSync, renameSync, rmSync, symlinkSync, writeFileSync, writeSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { askSupervisor } from "../../src/supervisor/control-client.js";
import { numbersIn, receiver, sendNumbered } from "../support/datagrams.js";
import { joinedSegments, segmentPaths, smallDisk, tempDir } from "../support/folders.js";
import { needLinux, needRoot } from "../support/needs.js";
import { childrenOf, descriptorCount, residentMiB } from "../support/processes.js";
import { expectExact, stretchesOf, udpToFiles } from "../support/recordings.js";
import { start, takeup, until, writeRecipe } from "../support/takeup.js";

const textOf = (recipe) => stringify({ version: 1, ...recipe });
const rotating = (records) => udpToFiles({ sink: { rotate: { records } } });

/** Starts a run with numbered datagrams flowing. `finish` stops both and checks that the recording is exact. */
async function underTraffic(recipe, options = {}) {
  const run = await start(recipe, options);
  const port = await run.port("in");
  const sender = sendNumbered(port, { rate: options.env?.TAKEUP_PORTABLE ? 200 : 2000 });
  async function finish(gaps = []) {
    const sent = await sender.stop();
    expect(await run.stop()).toMatchObject({ exitCode: 0 });
    await expectExact(join(run.dir, "out"), sent, { gaps });
  }
  return Object.assign(run, { finish, udpPort: port });
}

/** Edits of every kind, such that most differ from the one before in several ways. */
function variant(step, { moves = true } = {}) {
  const recipe = udpToFiles({
    source: {
      mtu: step % 3 === 0 ? 1500 : 9000,
      buffer: step % 4 === 0 ? "32MiB" : "64MiB",
      ...(step % 5 === 0 && { idle_timeout: "1h" }),
      ...(moves && step % 20 >= 10 && { process: "shared" }),
    },
    sink: { rotate: { records: 100 + step }, checksum: step % 7 < 3 ? "crc32" : "sha256" },
  });
  if (step % 11 > 5) recipe.sinks = { renamed: recipe.sinks.out };
  if (step % 2 === 0) recipe.sinks.extra = { type: "file", from: "in", dir: `extra-${step}` };
  if (moves && step % 8 >= 4) {
    recipe.sources.other = { type: "udp", address: "127.0.0.1", port: 0, process: "shared" };
    recipe.sinks.others = { type: "file", from: "other", dir: "others" };
  }
  return recipe;
}

test("100 edits of rotation, sinks, sources and processes leave the recording exact", async (context) => {
  needLinux(context);
  const run = await underTraffic(variant(0));
  for (let step = 1; step <= 100; step++) await run.edit(variant(step));
  await run.finish();
  expect(run.events.filter(({ level }) => level === "error")).toEqual([]);
  for (let step = 0; step <= 100; step += 2) {
    expect(stretchesOf(numbersIn(joinedSegments(join(run.dir, `extra-${step}`)))).length).toBeLessThanOrEqual(1);
  }
}, 240_000);

test("on the portable path, edits within one process leave the recording exact", async () => {
  const run = await underTraffic(variant(0, { moves: false }), { env: { TAKEUP_PORTABLE: "1" } });
  for (let step = 1; step <= 12; step++) await run.edit(variant(step, { moves: false }));
  await run.finish();
});

test("1,000 reloads leak no descriptors, processes or memory", async (context) => {
  needLinux(context);
  const recipeAt = (step) => {
    const recipe = udpToFiles({ source: { process: "all", mtu: 1500 + (step % 2) } });
    if (step % 2 === 0) return recipe;
    recipe.sources.other = { type: "udp", address: "127.0.0.1", port: 0, ...(step % 200 !== 99 && { process: "all" }) };
    recipe.sinks.others = { type: "file", from: "other", dir: "others", sync: "never" };
    recipe.sinks.live = { type: "serve", from: "in", listen: "tcp://127.0.0.1:0" };
    return recipe;
  };
  // The smallest young generation, so that garbage which is merely uncollected does not pass for a leak.
  const run = await underTraffic(recipeAt(0), {
    args: ["--no-watch"],
    env: { NODE_OPTIONS: "--max-semi-space-size=1" },
  });
  const pids = [run.child.pid, run.capturePid("in")];
  async function reloadUpTo(first, last) {
    for (let step = first; step <= last; step++) {
      writeRecipe(run.path, recipeAt(step));
      await askSupervisor(run.path, { command: "reload" });
    }
    await until(() => childrenOf(run.child.pid).length === 1);
    return { descriptors: pids.map(descriptorCount), memory: pids.map(residentMiB) };
  }
  const early = await reloadUpTo(1, 300);
  const late = await reloadUpTo(301, 1000);
  for (const place of [0, 1]) {
    await until(() => descriptorCount(pids[place]) <= early.descriptors[place] + 2, "descriptors to be closed");
    expect(late.memory[place] - early.memory[place]).toBeLessThan(30);
  }
  expect(childrenOf(run.child.pid)).toEqual([pids[1]]);
  await run.finish();
}, 240_000);

test("a comment or a reordering restarts nothing, and editing one source leaves the other alone", async () => {
  const two = (keys) => ({
    sources: { other: { type: "udp", address: "127.0.0.1", port: 0, ...keys }, ...udpToFiles().sources },
    sinks: { others: { type: "file", from: "other", dir: "others" }, ...udpToFiles().sinks },
  });
  const run = await underTraffic(two({}));
  const reordered = `# a comment\n${stringify({ version: 1, ...two({}) }, { sortMapEntries: true })}`;
  expect((await run.edit(reordered)).actions).toEqual([]);
  expect((await run.edit(two({ skip_bytes: 4 }))).actions).toMatchObject([{ action: "replace", name: "other" }]);
  await run.finish();
  expect(run.all("capture.started")).toHaveLength(2);
  expect(segmentPaths(join(run.dir, "out"))).toHaveLength(1);
});

test("a bad recipe is rejected in validate's words, and status says so until it is mended", async () => {
  const run = await underTraffic(udpToFiles());
  const { reasons } = await run.edit(udpToFiles({ sink: { rotate: { every: 10 } } }), "reload.rejected");
  const { stdout, stderr } = await takeup(["validate", run.path]);
  expect(reasons).toHaveLength(1);
  expect(stdout + stderr).toContain(reasons[0]);
  expect((await run.status()).reload).toMatchObject({ in_force: false, last: { outcome: "rejected" } });
  expect(await run.ctl("reload")).toMatchObject({ exitCode: 2, stderr: expect.stringContaining(reasons[0]) });
  await run.edit(udpToFiles());
  expect((await run.status()).reload.in_force).toBe(true);
  await run.finish();
});

test("a change that keeps its port never finds it in use", async (context) => {
  needLinux(context);
  // The folder changes hands between processes, which waits only so long for a sync.
  const sink = { sync: "never" };
  const run = await underTraffic(udpToFiles({ sink }));
  const port = run.udpPort;
  for (const address of ["127.0.0.1", "0.0.0.0", "127.0.0.1", "::", "127.0.0.1"]) {
    await run.edit(udpToFiles({ source: { address, port, meta: { address } }, sink }));
  }
  const { sources, sinks } = udpToFiles({ source: { port }, sink });
  await run.edit({ sources: { renamed: sources.in }, sinks: { out: { ...sinks.out, from: "renamed" } } });
  // A source of another name is another stream, so the recording cannot know that it missed nothing.
  await run.finish([expect.objectContaining({ reason: "downtime" })]);
});

test.for([
  ["fast", {}],
  ["portable", { TAKEUP_PORTABLE: "1" }],
])("on the %s path, a move to a busy port or an impossible folder is rolled back", async ([, env]) => {
  const run = await underTraffic(udpToFiles(), { env });
  const busy = await receiver();
  const moved = await run.edit(udpToFiles({ source: { port: busy.port } }), "reload.rejected");
  expect(moved.reasons[0]).toMatch(/source "in": .*another program has the port/);

  writeFileSync(join(run.dir, "file"), "");
  const replaced = await run.edit(udpToFiles({ sink: { dir: "file/out" } }), "reload.rejected");
  expect(replaced.reasons[0]).toContain('sink "out"');
  const { sources, sinks } = udpToFiles({ sink: { dir: "file/out" } });
  await run.edit({ sources, sinks: { renamed: sinks.out } }, "reload.rejected");
  expect(await run.status()).toMatchObject({ healthy: true, reload: { in_force: false } });
  await run.finish();
});

test("a new folder that is rolled back leaves no hole in the old one", async (context) => {
  needLinux(context);
  const run = await underTraffic(udpToFiles());
  writeFileSync(join(run.dir, "file"), "");
  // The failure comes from a process that has to start first, so the new folder has time to take records.
  const recipe = udpToFiles({ sink: { dir: "new", rotate: { records: 10 } } });
  recipe.sources.other = { type: "udp", address: "127.0.0.1", port: 0 };
  recipe.sinks.impossible = { type: "file", from: "other", dir: "file/out" };
  await run.edit(recipe, "reload.rejected");
  await run.finish();
});

test.for(["during", "just before"])(
  "a folder is sealed even if the capture dies %s its last reload",
  async (when, context) => {
    needLinux(context);
    const run = await start(udpToFiles());
    const sender = sendNumbered(await run.port("in"), { rate: 200 });
    await until(async () => (await run.status()).sinks[0].written.records > 0);
    if (when === "just before") {
      process.kill(run.capturePid("in"), "SIGKILL");
      await run.nextEvent("capture.started");
    }
    const pid = run.capturePid("in");
    process.kill(pid, "SIGSTOP");
    const applied = run.edit(udpToFiles({ sink: { dir: "new" } }));
    await until(async () => (await run.status()).sinks[0].dir.endsWith("new"));
    process.kill(pid, when === "during" ? "SIGKILL" : "SIGCONT");
    await applied;
    const sent = await sender.stop();
    expect(await run.stop()).toMatchObject({ exitCode: 0 });
    const folders = ["out", "new"].map((name) => join(run.dir, name));
    expect(folders.flatMap(segmentPaths).filter((path) => path.endsWith(".part"))).toEqual([]);
    expect(numbersIn(Buffer.concat(folders.map(joinedSegments)))).toEqual([...Array(sent).keys()]);
  },
);

test("a sink that is renamed while it waits for space loses nothing", async (context) => {
  needRoot(context);
  const disk = smallDisk("64m");
  const { sources, sinks } = udpToFiles({ sink: { dir: join(disk, "out"), space: { poll: "100ms" } } });
  const run = await start({ sources, sinks });
  expect(() => writeFileSync(join(disk, "ballast"), Buffer.alloc(64 << 20))).toThrow("ENOSPC");
  const sender = sendNumbered(await run.port("in"), { rate: 500 });
  await run.event("space.waiting");
  await run.edit({ sources, sinks: { renamed: sinks.out } });
  rmSync(join(disk, "ballast"));
  const sent = await sender.stop();
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
  await expectExact(join(disk, "out"), sent);
});

test("a sink that fails is rolled back even if its folder takes a second to become free", async () => {
  const recipe = udpToFiles();
  const withSink = (sink) => ({ ...recipe, sinks: { ...recipe.sinks, ...sink } });
  const slow = { type: "file", from: "in", dir: "slow", sync: "never", on_sealed: { command: ["sleep", "1.5"] } };
  const run = await underTraffic(withSink({ slow }));
  await until(async () => (await run.status()).sinks.every(({ written }) => written.records > 0));
  await run.edit(recipe);
  await run.edit(withSink({ next: { ...slow, require_mount: run.dir } }), "reload.rejected");
  await run.finish();
});

test("a stalled sink or client cannot hold a reload up", async () => {
  const peers = [];
  const deaf = createServer({ pauseOnConnect: true }, (peer) => peers.push(peer)).listen(0, "127.0.0.1");
  await once(deaf, "listening");
  const withStalled = (sink) => {
    const recipe = udpToFiles();
    recipe.sources.flood = { type: "generate", size: 60_000, buffer: "1MiB" };
    recipe.sinks.live = { type: "serve", from: "flood", listen: "tcp://127.0.0.1:0" };
    recipe.sinks[sink] = { type: "tcp", from: "flood", connect: `tcp://127.0.0.1:${deaf.address().port}` };
    return recipe;
  };
  const run = await underTraffic(withStalled("first"));
  const client = connect(await run.port("live"), "127.0.0.1").on("error", () => {});
  onTestFinished(() => client.destroy());
  await until(async () => (await run.status()).sinks.some(({ trouble }) => trouble));
  await run.edit(withStalled("second"));
  await run.edit(udpToFiles());
  // The stalled sink is given up some seconds later, and what it held is then reported as lost.
  expect(run.all("gap").filter(({ sink }) => sink === "first")).toEqual([]);
  await run.event("gap", ({ sink, reason }) => sink === "first" && reason === "stopped");
  for (const peer of peers) peer.destroy();
  deaf.close();
  await run.finish();
});

test("a half-written or missing recipe stops nothing, and the last of several quick saves wins", async (context) => {
  needLinux(context);
  const withSecond = (records) => {
    const recipe = rotating(records);
    return { ...recipe, sinks: { first: { type: "file", from: "in", dir: "first" }, ...recipe.sinks } };
  };
  const run = await underTraffic(withSecond(500));
  const text = textOf(withSecond(600));
  const fd = openSync(run.path, "w");
  // A valid recipe by itself, but without the sink "out".
  writeSync(fd, text.slice(0, text.indexOf("  out:")));
  await run.status();
  await run.status();
  const applied = run.nextEvent("reload.applied");
  writeSync(fd, text.slice(text.indexOf("  out:")));
  closeSync(fd);
  expect((await applied).actions).toMatchObject([{ action: "update", name: "out" }]);

  const rejected = run.nextEvent("reload.rejected");
  rmSync(run.path);
  expect((await rejected).reasons[0]).toContain("no such file");
  for (let records = 601; records <= 620; records++) writeFileSync(run.path, textOf(withSecond(records)));
  await run.event("segment.sealed", ({ records }) => records === 620);
  expect((await run.status()).reload.in_force).toBe(true);
  await run.finish();
});

test("saves in place, by rename, by delete and create, and by a ..data swap are seen every time", async () => {
  const dir = tempDir();
  const path = join(dir, "recipe.yaml");
  const run = await underTraffic(rotating(100), { dir });
  const saves = {
    inPlace: (text) => writeFileSync(path, text),
    rename: (text) => writeRecipe(path, text),
    recreate(text) {
      rmSync(path);
      writeFileSync(path, text);
    },
    kubernetes(text, step) {
      mkdirSync(join(dir, `..${step}`));
      writeFileSync(join(dir, `..${step}`, "recipe.yaml"), text);
      symlinkSync(`..${step}`, join(dir, "..data_tmp"));
      renameSync(join(dir, "..data_tmp"), join(dir, "..data"));
      if (step % 4 !== 0) return;
      symlinkSync("..data/recipe.yaml", `${path}.new`);
      renameSync(`${path}.new`, path);
    },
  };
  for (let step = 0; step < 16; step++) {
    const applied = run.nextEvent("reload.applied");
    Object.values(saves)[Math.floor(step / 4)](textOf(rotating(200 + step)), step);
    expect((await applied).actions).toMatchObject([{ fields: ["rotate"] }]);
  }
  await run.finish();
});

test("a recipe whose folder receives the recording is polled, and its edits are still seen", async (context) => {
  needLinux(context);
  const recipe = (records) => udpToFiles({ sink: { dir: ".", rotate: { records } } });
  const run = await underTraffic(recipe(1000));
  const descriptors = `/proc/${run.child.pid}/fdinfo`;
  const isWatching = async () =>
    (await execa("grep", ["-rqs", "^inotify", descriptors], { reject: false })).exitCode === 0;
  await until(isWatching);
  await until(async () => !(await isWatching()));
  expect((await run.edit(recipe(500))).actions).toMatchObject([{ action: "update", name: "out" }]);
});

test("with --no-watch only SIGHUP and ctl reload apply an edit", async (context) => {
  needLinux(context);
  const run = await underTraffic(rotating(100), { args: ["--no-watch"] });
  writeRecipe(run.path, rotating(200));
  await until(async () => !(await run.status()).reload.in_force);
  expect(run.all("reload.applied")).toEqual([]);
  process.kill(run.child.pid, "SIGHUP");
  await run.event("reload.applied");
  writeRecipe(run.path, rotating(300));
  expect((await run.ctl("reload")).stdout).toContain("update sink out");
  await run.finish();
});
