import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { planFromText } from "../../src/plan/load-plan.js";
import { Reloader } from "../../src/supervisor/reloader.js";
import { systemClock } from "../../src/system/clock.js";
import { tempDir } from "../support/folders.js";
import { needLinux } from "../support/needs.js";

const isOpenForWriting = vi.hoisted(() => vi.fn(() => false));
vi.mock("../../src/system/linux/open-for-writing.js", () => ({ isOpenForWriting }));

const HEAD = "version: 1\nsources:\n  in: { type: udp, port: 0 }\nsinks:\n";
const sink = (name) => `  ${name}: { type: file, from: in, dir: ${name} }\n`;

test.for([
  { writer: "ends", saved: HEAD + sink("b"), meanwhile: (path) => appendFileSync(path, sink("c")) },
  {
    writer: "begins",
    saved: HEAD + sink("d"),
    meanwhile: (path) => {
      writeFileSync(path, HEAD + sink("b"));
      isOpenForWriting.mockImplementationOnce(() => appendFileSync(path, sink("c")));
    },
  },
])("half a recipe is not applied if its writer $writer as we look for one", async ({ saved, meanwhile }, context) => {
  needLinux(context);
  const [path, textInForce, applied] = [join(tempDir(), "recipe.yaml"), HEAD + sink("a"), []];
  const target = {
    plan: planFromText(textInForce, path).plan,
    reload: async (plan) => {
      applied.push(plan.sources[0].sinks.map(({ name }) => name));
      return [];
    },
  };
  writeFileSync(path, saved);
  isOpenForWriting.mockImplementationOnce(() => meanwhile(path));
  await new Reloader({ path, options: {}, textInForce, warnings: [] }, target, systemClock, () => {}).reloadIfChanged();
  expect(applied).toEqual([["b", "c"]]);
});
