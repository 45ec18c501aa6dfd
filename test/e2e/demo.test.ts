import { join } from "node:path";
import { expect, test } from "vitest";
import { segmentPaths, tempDir } from "../support/folders.js";
import { takeup } from "../support/takeup.js";

test.for([
  ["fast", {}],
  ["portable", { TAKEUP_PORTABLE: "1" }],
])("the demo records, verifies and says where the files are, on the %s path", async ([, env]) => {
  const dir = join(tempDir(), "demo");
  const { exitCode, stdout } = await takeup(["demo", dir], { env });
  expect(exitCode).toBe(0);
  expect(stdout).toContain("exactly what was sent");
  expect(stdout).toContain(`The files are in ${join(dir, "recording")}`);
  expect(segmentPaths(join(dir, "recording"))).toHaveLength(6);
  expect(await takeup(["demo", dir])).toMatchObject({ exitCode: 2, stderr: expect.stringContaining("exists") });
});
