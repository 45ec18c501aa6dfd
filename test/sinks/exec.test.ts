import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { feed, openSink, planOne, testRing } from "../support/components.js";
import { tempDir } from "../support/folders.js";
import { shell } from "../support/peers.js";
import { until } from "../support/takeup.js";

async function open(command, keys = {}) {
  const [ring, dir] = [testRing(), tempDir()];
  const { settings } = planOne({ dir, sink: { type: "exec", command, ...keys } }).sinks[0];
  const output = () => (existsSync(join(dir, "out")) ? readFileSync(join(dir, "out"), "utf8") : "");
  return { ring, output, ...(await openSink(settings, ring)) };
}

test("at the end the command gets time to finish", async () => {
  const run = await open(shell("cat > out; sleep 0.1; echo finished >> out"), { stop_grace: "60s" });
  feed(run.ring, [Buffer.from("a\n"), Buffer.from("b\n")]);
  await run.finish();
  expect([run.output(), run.ring.gaps]).toEqual(["a\nb\nfinished\n", []]);
});

test("a command that exits early is started again, after a gap", async () => {
  const run = await open(shell('read line || exit 0; echo "$line" >> out; echo tired >&2; exit 1'));
  feed(run.ring, [Buffer.from("a\n")]);
  await until(() => run.events.some(({ event }) => event === "send.resumed"));
  expect(run.events.map(({ message }) => message)).toContain("sh exited with status 1: tired; trying again");
  expect(run.ring.gaps).toMatchObject([{ reason: "disconnected", records: null }]);
  feed(run.ring, [Buffer.from("b\n")]);
  await until(() => run.output() === "a\nb\n");
  await run.stop();
});

test("a command that fails at the end, or does not end, fails the sink", async () => {
  await expect((await open(shell("cat; exit 5"))).finish()).rejects.toThrow("sh exited with status 5");
  const stubborn = await open(shell("trap '' TERM; exec sleep 600"), { stop_grace: "50ms" });
  await expect(stubborn.finish()).rejects.toThrow(/did not finish within "stop_grace"/);
});

test("a command that never reads cannot hold up a stop", async () => {
  const run = await open(["sleep", "600"]);
  feed(run.ring, [Buffer.alloc(8 << 20)]);
  await until(() => run.cursor.position.records === 1);
  await run.stop("abandon");
  expect(run.cursor.committed.records).toBe(0);
});

test("a missing program is refused at the start", async () => {
  await expect(open(["takeup-no-such-program"])).rejects.toThrow(/no such program/);
});
