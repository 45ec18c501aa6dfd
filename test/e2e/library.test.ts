import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  loadPlan,
  openRecording,
  RecipeError,
  readRecording,
  runRecipe,
  verifyRecording,
} from "../../dist/src/index.js";
import { numberedStream } from "../support/datagrams.js";
import { tempDir } from "../support/folders.js";
import { writeRecipe } from "../support/takeup.js";

const FAILS_ON_REQUEST = 'setInterval(() => require("fs").existsSync("fail") && process.exit(3), 20)';

test("a program loads, plans, runs and reads a recording through the public API", async () => {
  const dir = tempDir();
  const path = writeRecipe(join(dir, "recipe.yaml"), {
    sources: { test: { type: "generate", count: "${COUNT}", size: 100 } },
    sinks: { files: { type: "file", from: "test", dir: "out", rotate: { records: 40 } } },
  });
  await expect(loadPlan(path)).rejects.toBeInstanceOf(RecipeError);
  const variables = { COUNT: "100" };
  expect((await loadPlan(path, { variables })).plan.sources[0].settings).toMatchObject({ count: 100 });

  const events = [];
  const run = await runRecipe(path, { variables, onEvent: (event) => events.push(event) });
  expect((await run.done).sinks).toMatchObject([{ state: "ended", written: { records: 100, bytes: 10_000 } }]);
  expect(events.filter(({ event }) => event === "segment.sealed").map(({ records }) => records)).toEqual([40, 40, 20]);

  const out = join(dir, "out");
  expect((await openRecording(out)).segments).toHaveLength(3);
  expect((await verifyRecording(out)).ok).toBe(true);
  const pieces = [];
  for await (const item of readRecording(out, { offset: { unit: "records", value: 30 } }))
    pieces.push(Buffer.from(item.data));
  expect(Buffer.concat(pieces).equals(numberedStream(100, 100).subarray(3000))).toBe(true);
});

test("a report that is read together with a source's last word does not overrule it", async () => {
  const dir = tempDir();
  const path = writeRecipe(join(dir, "recipe.yaml"), {
    sources: {
      test: { type: "exec", command: [process.execPath, "-e", FAILS_ON_REQUEST], restart: { policy: "never" } },
    },
    sinks: { files: { type: "file", from: "test", dir: "out" } },
  });
  const run = await runRecipe(path);
  await run.ready;
  await run.status();
  const asked = run.status();
  writeFileSync(join(dir, "fail"), "");
  // As on a loaded machine, the supervisor reads nothing until the source has failed and its sink has closed.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  await asked;
  expect((await run.done).sources).toMatchObject([{ state: "failed" }]);
});
