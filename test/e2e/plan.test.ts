import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../support/folders.js";
import { pair } from "../support/recipes.js";
import { takeup, takeupJson, writeRecipe } from "../support/takeup.js";

const archive = (every) => pair({ port: "${PORT:-5004}", rate: "8Mbit/s" }, { rotate: { every }, keep: { age: "1d" } });
const saved = (recipe) => writeRecipe(join(tempDir(), "recipe.yaml"), recipe);

test("plan shows processes, settings, the forecast and the portable path's limits", async () => {
  const { stdout } = await takeup(["plan", saved(archive("10m")), "--set", "PORT=7"], {
    env: { TAKEUP_PORTABLE: "1" },
  });
  for (const text of [
    "process source:in",
    "source in: udp 0.0.0.0:7",
    "buffer: 64 MiB",
    "6 files an hour of 572.2 MiB",
    "retention settles at 80.5 GiB",
    "rides out a full disk for 1m7s",
    "portable path",
    "a file or recording source fails",
  ]) {
    expect(stdout).toContain(text);
  }
});

test("--json gives the plan, with paths from the folder as it was named", async () => {
  const dir = tempDir();
  mkdirSync(join(dir, "real"));
  symlinkSync("real", join(dir, "link"));
  expect(await takeupJson(["plan", writeRecipe(join(dir, "link/r.yaml"), archive("10m"))])).toMatchObject({
    sources: [{ name: "in", sinks: [{ settings: { dir: join(dir, "link/out") } }] }],
    processes: [{ name: "source:in", sources: ["in"] }],
    forecast: [{ sink: "out", files_per_hour: 6 }],
  });
});

test("--diff previews a reload, wherever the old recipe is kept", async () => {
  const [old, wanted] = [saved(archive("10m")), saved(archive("5m"))];
  expect((await takeup(["plan", wanted, "--diff", old])).stdout).toMatch(
    /^~ update sink out: .*\n +rotate: .*10m.* -> .*5m.*\n\n1 change;/,
  );
  expect(await takeupJson(["plan", old, "--diff", old])).toEqual({ actions: [] });
});

test("--graph prints Mermaid in which a path stays text", async () => {
  const { stdout } = await takeup(["plan", saved(pair({}, { dir: '/a"]<b>' })), "--graph"]);
  expect(stdout).toMatch(/^flowchart LR\n/);
  expect(stdout).toContain('n1 --> n2["out<br/>file /a#34;#93;#60;b#62;"]');
});

test("a recipe's error starts its line with the place", async () => {
  const path = saved(archive("600"));
  for (const command of ["plan", "run"]) {
    expect((await takeup([command, path])).stderr.slice(0, path.length + 1)).toBe(`${path}:`);
  }
});

test("--shard counts from 0", async () => {
  const path = saved(archive("10m"));
  const shares = await Promise.all(["0/2", "1/2"].map((shard) => takeupJson(["plan", path, "--shard", shard])));
  expect(shares.map(({ sources }) => sources.length).sort()).toEqual([0, 1]);
  expect(await takeup(["plan", path, "--shard", "2/2"])).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining("the last is 1/2"),
  });
});
