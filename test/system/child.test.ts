import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startChild } from "../../src/system/child.js";
import { systemClock } from "../../src/system/clock.js";
import { PermanentError } from "../../src/system/errors.js";
import { tempDir } from "../support/folders.js";
import { needLinux } from "../support/needs.js";
import { isRunning, shell } from "../support/peers.js";
import { until } from "../support/takeup.js";

async function start(command, options = {}) {
  const events = [];
  const adopted = new Set();
  const context = {
    clock: systemClock,
    report: (_level, event, fields) => events.push({ event, ...fields }),
    adopt(pid) {
      adopted.add(pid);
      return () => adopted.delete(pid);
    },
  };
  const child = await startChild({ command, cwd: "/", ...options }, context);
  onTestFinished(async () => {
    await child.end(0);
  });
  return { child, events, adopted, lines: () => events.flatMap(({ line }) => line ?? []) };
}

test("words reach the command as they are, with its env and cwd, and its output is logged", async () => {
  const command = [...shell('printf "%s|%s|%s\\r\\033[2Jlast" "$0" "$NAME" "$PWD" >&2; exit 3'), "$HOME; *"];
  const { child, lines, adopted } = await start(command, { env: { NAME: "a b" } });
  expect([...adopted]).toEqual([child.pid]);
  await child.exited;
  expect(child.explain(await child.end(1000))).toBe("sh exited with status 3: \\x1b[2Jlast");
  expect([lines(), adopted.size]).toEqual([["$HOME; *|a b|/", "\\x1b[2Jlast"], 0]);
});

test("a command that can never start is refused with the way out", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "plain"), "");
  await expect(start([join(dir, "absent")])).rejects.toThrow(PermanentError);
  await expect(start([join(dir, "absent")])).rejects.toThrow(/no such program/);
  await expect(start([join(dir, "plain")])).rejects.toThrow(/Make it executable/);
  await expect(start(["true"], { cwd: join(dir, "absent") })).rejects.toThrow(/does not exist.*"cwd"/);
});

test("a child that ignores SIGTERM is killed, although its parent is long gone", async (context) => {
  needLinux(context);
  const { child, events, lines } = await start(shell("trap '' TERM; sleep 600 & echo $!"));
  await child.exited;
  const orphan = await until(() => lines()[0]);
  expect(isRunning(orphan)).toBe(true);
  expect(await child.end(50)).toEqual({ code: 0, signal: null });
  await until(() => !isRunning(orphan));
  expect(events.at(-1).event).toBe("command.killed");
});

test("a flood of output is read, counted and mostly left out", async () => {
  const { child, events, lines } = await start(shell("seq 100000 >&2; head -c 20000000 /dev/zero | tr '\\0' x >&2"));
  await child.exited;
  const explained = child.explain(await child.end(1000));
  const left = events.filter(({ event }) => event === "command.flooded").reduce((sum, event) => sum + event.lines, 0);
  expect(lines().length).toBeLessThan(1000);
  expect(lines().length + left).toBe(100_001);
  expect(explained).toMatch(/: x{1000}$/);
});
