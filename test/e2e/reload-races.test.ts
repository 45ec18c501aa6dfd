// Reloads that meet a rollback, a slow sink, a stop or a shortage.
import { existsSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { askSupervisor } from "../../src/supervisor/control-client.js";
import { receiver, sendNumbered } from "../support/datagrams.js";
import { tempDir } from "../support/folders.js";
import { needLinux, needProgram } from "../support/needs.js";
import { expectExact, udpToFiles } from "../support/recordings.js";
import { start, takeup, until, writeRecipe } from "../support/takeup.js";

/** An exec sink that outlives its input until the file `go` exists. */
function lingering(from) {
  const script = "trap '' TERM; cat >/dev/null; touch leaving; until [ -e go ]; do sleep 0.02; done";
  return { type: "exec", from, command: ["sh", "-c", script], stop_grace: "1m" };
}

const isLeaving = (run) => until(() => existsSync(join(run.dir, "leaving")));
const letGo = (run) => writeFileSync(join(run.dir, "go"), "");

test("a rejected reload takes no datagram from a source that it would rename or move", async (context) => {
  needLinux(context);
  const run = await start(udpToFiles({ source: { address: "0.0.0.0" } }));
  const port = await run.port("in");
  const sender = sendNumbered(port, { rate: 5000, size: 100 });
  writeFileSync(join(run.dir, "file"), "");
  const renamed = {
    sources: { renamed: { type: "udp", port } },
    sinks: { out: { type: "file", from: "renamed", dir: "file/out" } },
  };
  await run.edit(renamed, "reload.rejected");

  const busy = await receiver();
  for (let attempt = 0; attempt < 5; attempt++) {
    const moved = udpToFiles({ source: { port, meta: { attempt } } });
    moved.sources.second = { type: "udp", address: "127.0.0.1", port: busy.port };
    moved.sinks.more = { type: "file", from: "second", dir: "more" };
    await run.edit(moved, "reload.rejected");
  }
  const sent = await sender.stop();
  await run.stop();
  await expectExact(join(run.dir, "out"), sent, { size: 100 });
});

test("a source that moves to another process is read while a slow sink leaves", async (context) => {
  needLinux(context);
  const recipeIn = (process) => {
    const recipe = udpToFiles({ source: { process } });
    return { ...recipe, sinks: { ...recipe.sinks, slow: lingering("in") } };
  };
  const run = await start(recipeIn("first"));
  const applied = run.edit(recipeIn("second"));
  await isLeaving(run);
  await sendNumbered(await run.port("in"), { count: 100 }).done;
  await until(async () => (await run.status()).sources[0].received.records === 100);
  letGo(run);
  await applied;
  await run.stop();
  await expectExact(join(run.dir, "out"), 100);
});

test("numbers that go missing just as a reload replaces the source are counted", async (context) => {
  needLinux(context);
  const recipe = (mtu) => udpToFiles({ source: { mtu, sequence: { size: 8 } } });
  const run = await start(recipe(1500));
  await sendNumbered(await run.port("in"), { count: 10 }).done;
  await run.edit(recipe(9000));
  await sendNumbered(await run.port("in"), { first: 15, count: 10 }).done;
  await run.stop();
  const [{ received, lost }] = (await run.event("summary")).sources;
  expect({ received, lost }).toMatchObject({ received: { records: 20 }, lost: { sequence: { records: 5, gaps: 1 } } });
});

test("a stop in the midst of a reload ends the run", async (context) => {
  needLinux(context);
  const recipe = udpToFiles();
  recipe.sources.other = { type: "udp", address: "127.0.0.1", port: 0 };
  recipe.sinks.slow = lingering("other");
  const run = await start(recipe, { args: ["--no-watch"] });
  writeRecipe(run.path, udpToFiles({ source: { buffer: "32MiB" } }));
  const reloaded = askSupervisor(run.path, { command: "reload" });
  await isLeaving(run);
  const stopped = run.stop();
  await reloaded;
  letGo(run);
  expect(await stopped).toMatchObject({ exitCode: 0 });
});

test("a sink that fails to open after its reload was applied holds no source up", async (context) => {
  needLinux(context);
  const recipeWith = (sink, pace) => ({
    sources: { in: { type: "generate", size: 1000, count: 2000, buffer: "64KiB", pace } },
    sinks: { ...udpToFiles().sinks, sink },
  });
  const run = await start(recipeWith(lingering("in"), "1kB/s"));
  await run.edit(recipeWith({ type: "exec", from: "in", command: ["./nothing"] }, "none"));
  letGo(run);
  expect(await run.exited).toMatchObject({ exitCode: 1 });
  await expectExact(join(run.dir, "out"), 2000, { size: 1000 });
});

test("an edit reaches a source that is waiting to restart, and a pause retries nothing", async (context) => {
  needLinux(context);
  const recipeWith = (keys) => ({
    sources: { in: { type: "exec", command: ["echo"], restart: { policy: "always", backoff: "1s" }, ...keys } },
    sinks: { ...udpToFiles().sinks, broken: { type: "exec", from: "in", command: ["./nothing"] } },
  });
  const run = await start(recipeWith({}));
  await run.ctl("resume", "out");
  expect(run.all("sink.failed")).toHaveLength(1);
  await run.nextEvent("source.restarting");
  await run.edit(recipeWith({ stop_after: 1 }));
  await run.event("source.ended");
});

test("a capture process that is out of descriptors does not take the supervisor down", async (context) => {
  needProgram(context, "prlimit");
  const run = await start(udpToFiles());
  await execa("prlimit", ["--pid", String(run.capturePid("in")), "--nofile=3:"]);
  expect((await run.status()).processes).toMatchObject([{ memory_bytes: 0 }]);
  await execa("prlimit", ["--pid", String(run.capturePid("in")), "--nofile=1000:"]);
  expect(await run.stop()).toMatchObject({ exitCode: 0 });
});

test("a run that cannot start a process can still be stopped", async (context) => {
  needProgram(context, "prlimit");
  const run = await start(udpToFiles(), { args: ["--no-watch"] });
  await execa("prlimit", ["--pid", String(run.child.pid), "--nofile=3:"]);
  process.kill(run.capturePid("in"), "SIGKILL");
  await run.event("capture.output", ({ message }) => /could not be started/.test(message));
  expect(await run.stop()).toMatchObject({ exitCode: 1 });
  expect(run.all("text")).toEqual([]);
});

test("new space settings end a wait at once", async () => {
  const source = { type: "generate", count: 10 };
  const { bavail, blocks, bsize } = statfsSync(tmpdir());
  // More than is free, and less than the disk.
  const free = Math.floor((bavail + blocks) / 2) * bsize;
  const run = await start({
    ...udpToFiles({ sink: { space: { min_free: free, poll: "1h" } } }),
    sources: { in: source },
  });
  await run.event("space.waiting");
  writeRecipe(run.path, { ...udpToFiles(), sources: { in: source } });
  expect(await run.exited).toMatchObject({ exitCode: 0 });
  await expectExact(join(run.dir, "out"), 10);
});

test("more sinks than a source can feed are refused before anything runs", async () => {
  const sinks = { "s${n}": { type: "serve", from: "in", listen: "tcp://127.0.0.1:0" } };
  const recipe = { sources: udpToFiles().sources, each: [{ for: { n: "0..256" }, sinks }] };
  const { exitCode, stdout, stderr } = await takeup(["validate", writeRecipe(join(tempDir(), "recipe.yaml"), recipe)]);
  expect([exitCode, stdout + stderr]).toEqual([2, expect.stringContaining("more than 256 sinks")]);
});
