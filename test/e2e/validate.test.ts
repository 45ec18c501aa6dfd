import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../support/folders.js";
import { takeup } from "../support/takeup.js";

const GOOD = "sources:\n  in: { type: generate, count: 1 }\nsinks:\n  out: { type: file, from: in, dir: out }\n";
const BAD = GOOD.replace("count", "cuont");
const UNWISE = GOOD.replace(", count: 1", "");

function folderOf(files) {
  const cwd = tempDir();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  return { cwd, validate: (...args) => takeup(["validate", ...args], { cwd }) };
}

test("a good recipe passes without its secrets, and nothing is written", async () => {
  const { cwd, validate } = folderOf({ "a.yaml": GOOD.replace("dir: out", 'dir: "${TAKEUP_SECRET}"') });
  expect(await validate("a.yaml")).toMatchObject({
    exitCode: 0,
    stdout: "1 recipe is valid, with 1 warning\n",
    stderr: expect.stringContaining("TAKEUP_SECRET is not set"),
  });
  expect(readdirSync(cwd)).toEqual(["a.yaml"]);
});

test("files, folders and globs are all checked, and each error has its place", async () => {
  const { validate } = folderOf({
    "a/b/1.yml": BAD,
    "a/notes.txt": "",
    "a/.ci/x.yaml": "",
    "a/node_modules/x.yaml": "",
    "c/2.yaml": GOOD,
  });
  const { exitCode, stderr } = await validate("a", "c/*.yaml", "missing.yaml");
  expect(exitCode).toBe(2);
  expect(stderr).toMatch(/^a\/b\/1.yml:2:25: error: .*\n.*cuont.*\n.*\n {2}fix: did you mean count\?/);
  expect(stderr).toMatch(/missing.yaml:1:1: error: there is no such file.*\n2 errors in 3 recipes\n$/s);
});

test("a glob that matches nothing fails, so that CI cannot pass by checking nothing", async () => {
  expect(await folderOf({}).validate("*.yaml")).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining("found no recipes"),
  });
});

test("--strict fails on the warnings that are not ignored", async () => {
  const { validate } = folderOf({ "a.yaml": UNWISE });
  expect((await validate("--strict", "a.yaml")).exitCode).toBe(2);
  expect((await validate("--strict", "--ignore", "unbounded-recording", "a.yaml")).exitCode).toBe(0);
});

test("JSON, GitHub annotations and SARIF carry the same places", async () => {
  const { validate } = folderOf({ "a, b.yaml": BAD, "c.yaml": UNWISE });
  const [json, github, sarif] = await Promise.all(
    ["json", "github", "sarif"].map((format) => validate("--format", format, ".")),
  );
  expect([json, github, sarif].map(({ exitCode }) => exitCode)).toEqual([2, 2, 2]);
  expect(JSON.parse(json.stdout)).toMatchObject({
    valid: false,
    files: ["a, b.yaml", "c.yaml"],
    problems: [
      { severity: "error", rule: "unknown-key", file: "a, b.yaml", line: 2, column: 25, hint: "did you mean count?" },
      { severity: "warning", rule: "unbounded-recording", file: "c.yaml", line: 4 },
    ],
  });
  expect(github.stdout.split("\n")).toEqual([
    '::error file=a%2C b.yaml,line=2,col=25,endColumn=30,title=unknown-key::a generate source has no key "cuont"%0Afix: did you mean count?',
    expect.stringMatching(/^::warning file=c.yaml,line=4,/),
    "1 error and 1 warning in 2 recipes",
    "",
  ]);
  const physicalLocation = { artifactLocation: { uri: "a%2C%20b.yaml" }, region: { startLine: 2, startColumn: 25 } };
  expect(JSON.parse(sarif.stdout)).toMatchObject({
    version: "2.1.0",
    runs: [
      { results: [{ ruleId: "unknown-key", level: "error", locations: [{ physicalLocation }] }, { level: "warning" }] },
    ],
  });
});

test("init writes a recipe without warnings, and never overwrites one", async () => {
  const { cwd, validate } = folderOf({});
  expect((await takeup(["init"], { cwd })).exitCode).toBe(0);
  expect(await takeup(["init", "iptv"], { cwd })).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining("already exists"),
  });
  await takeup(["init", "channels", "--output", "many.yaml"], { cwd });
  expect((await validate("--strict", ".")).stdout).toBe("2 recipes are valid\n");
});
