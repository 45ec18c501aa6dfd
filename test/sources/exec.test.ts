import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { planOne, reopen, runSource, takeAll } from "../support/components.js";
import { tempDir } from "../support/folders.js";
import { shell } from "../support/peers.js";
import { until } from "../support/takeup.js";

const run = (script, keys = {}, overrides = {}) =>
  runSource(planOne({ source: { type: "exec", command: shell(script), ...keys } }), overrides);

test("a failure gives the status and last words, after all output is recorded", async () => {
  const source = run("printf 'a\\nb'; echo no signal >&2; exit 4", { framing: "lines" });
  await expect(source.done).rejects.toThrow("sh exited with status 4: no signal");
  expect(source.taken.map(({ data }) => String(data))).toEqual(["a\n", "b"]);
});

test("a command that closes its output is waited for", async () => {
  await expect(run("exec >&-; sleep 0.1; exit 2").done).rejects.toThrow("status 2");
});

test("a child that holds the pipe open does not keep the source going", async () => {
  const source = run("sleep 600 & echo done", { stop_grace: "100ms" });
  await source.done;
  expect(String(source.payload())).toBe("done\n");
});

test("silence ends the command and fails the attempt", async () => {
  const idle = new AbortController();
  const source = run("exec sleep 600", { idle_timeout: "3s" }, { idle: idle.signal });
  await source.ready;
  idle.abort();
  await expect(source.done).rejects.toThrow('sh sent nothing for 3s ("idle_timeout")');
});

test("output that does not fit the framing ends the command", async () => {
  const source = run("printf text; exec sleep 600", { framing: { length_prefix: "u32be" } });
  await expect(source.done).rejects.toThrow(/^at byte 0 of the input/);
});

test("a command waits for a slow sink, and none of its output is lost", async () => {
  const flag = join(tempDir(), "finished");
  const source = run(`head -c 20000000 /dev/zero; touch ${flag}`, { buffer: "1MiB" }, { collect: false });
  await until(() => !source.ring.writer.hasRoom);
  expect(source.cursor.waitingBytes).toBeLessThan(3 << 20);
  expect(existsSync(flag)).toBe(false);
  const take = () => takeAll(source.cursor);
  source.cursor.listen(take);
  take();
  await source.done;
  expect(source.cursor.position.bytes).toBe(20_000_000);
});

test("a trailer is recorded although the sinks have no room", async () => {
  const script = "trap 'wait; printf trailer; exit' TERM; head -c 20000000 /dev/zero & wait";
  const source = run(script, { buffer: "1MiB", stop_grace: "60s" }, { collect: false });
  await until(() => !source.ring.writer.hasRoom);
  await source.stop();
  expect(Buffer.concat(takeAll(source.cursor).map(({ data }) => data)).includes("trailer")).toBe(true);
});

test("the partial record of a killed process is kept, apart from the new command's output", async () => {
  const keys = { framing: "lines" };
  const killed = run("printf 'a\\nhalf'; exec sleep 600", keys);
  await until(() => killed.taken.length > 0);
  const successor = run("echo new", keys, { ring: reopen(killed.ring) });
  await successor.done;
  expect(successor.taken.map(({ data, gap }) => gap?.reason ?? String(data))).toEqual(["half", "restart", "new\n"]);
  await killed.stop();
});
