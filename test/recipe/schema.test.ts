import { readdirSync, readFileSync } from "node:fs";
import Ajv from "ajv";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { referencePage } from "../../scripts/schema/reference.mjs";
import { checkRecipe } from "../../src/plan/checks/check-recipe.js";
import { formatProblem } from "../../src/recipe/problems.js";
import { readRecipe } from "../../src/recipe/read-recipe.js";
import { pair, planOf, problemsOf, RECIPE_PATH } from "../support/recipes.js";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const filesIn = (folder, ending) =>
  readdirSync(new URL(`../../${folder}`, import.meta.url), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`.replace(/^\.\//, ""));

const schema = JSON.parse(read("schemas/recipe.schema.json"));
// As an editor uses it: plain JSON Schema, with none of our annotations.
const editor = new Ajv({ strict: false, allErrors: true }).compile(schema);

test("docs/reference.md is current; if not, run node scripts/reference.mjs", () => {
  expect(read("docs/reference.md")).toBe(referencePage(schema));
});

describe("every recipe that we publish", () => {
  const files = [...filesIn("recipes", ".yaml"), ...filesIn("src/recipe/starters", ".yaml")].map((path) => [
    path,
    read(path),
  ]);
  const pages = [
    ...readdirSync(new URL("../..", import.meta.url)).filter((name) => name === "README.md"),
    ...filesIn("docs", ".md"),
  ];
  const blocks = pages.flatMap((page) =>
    [...read(page).matchAll(/^```yaml\n(.*?)^```$/gms)].map(([, text], index) => [`${page}, block ${index + 1}`, text]),
  );

  test.each([...files, ...blocks])("%s is valid, also to an editor", (name, text) => {
    const recipe = readRecipe(text, name, { allowUnset: true });
    checkRecipe(recipe);
    expect(
      recipe.problems
        .all()
        .filter(({ severity }) => severity === "error")
        .map(formatProblem),
    ).toEqual([]);
    editor(parse(text, { merge: true }));
    expect(editor.errors).toBeNull();
  });
});

test.each(filesIn("recipes", ".yaml"))("%s has no warnings either", (path) => {
  expect(problemsOf(read(path))).toEqual([]);
});

describe("an editor", () => {
  test("accepts a variable in any value", () => {
    const source = { port: "${P}", rtp: "${R}", buffer: "${B}", framing: "${F}", restart: { policy: "${X}" } };
    expect(editor(pair(source, { format: "${F}", rotate: { every: "${N}m" } }))).toBe(true);
  });

  test.each([{ prot: 1 }, { port: "http" }, { port: 70_000 }, { idle_timeout: 30 }, { framing: "ts" }, { rtp: 3 }])(
    "marks %j",
    (keys) => {
      expect(editor(pair(keys))).toBe(false);
    },
  );
});

describe("defaults", () => {
  const LEAST = {
    "udp source": { port: 1, address: "239.1.1.1" },
    "file source": { path: "a" },
    "recording source": { dir: "a" },
    "tcp source": { connect: "tcp://a:1" },
    "exec source": { command: ["a"] },
    "file sink": { dir: "a" },
    "serve sink": { listen: "tcp://:0" },
    "udp sink": { address: "a", port: 1 },
    "exec sink": { command: ["a"] },
  };
  /** What a map needs before its other keys can take their defaults. */
  const LEAST_INSIDE = {
    "samples.channels": { type: "cu8" },
    "when.zone": { cron: "0 * * * *", for: "1m" },
    "when.trigger.before": { after: "1s" },
    "when.trigger.after": { before: "1s" },
    "on_sealed.timeout": { command: ["a"] },
    "on_sealed.attempts": { command: ["a"] },
  };

  const documented = read("docs/reference.md")
    .split(/^### /m)
    .flatMap((section) => {
      const rows = section.matchAll(/^\| `([\w.]+)` +\|[^|]+\| `([^`]+)` +\|/gm);
      return [...rows].map(([, key, value]) => [section.split("\n")[0], key, value]);
    });

  test("are listed in the reference", () => expect(documented.length).toBeGreaterThan(50));

  test.each(documented)("%s: leaving out %s is the same as writing %s", (title, key, value) => {
    const [type, kind] = title.replace("every", "stdin").split(" ");
    const steps = key.split(".");
    const planWith = (last) => {
      const keys = steps
        .slice(0, -1)
        .reduceRight((inner, step) => ({ [step]: inner }), { ...LEAST_INSIDE[key], ...last });
      const component = { type, ...LEAST[title], ...(key === "address" && { address: undefined }), ...keys };
      return planOf(kind === "source" ? pair(component) : pair({ type: "stdin" }, component));
    };
    expect(planWith({})).toEqual(planWith({ [steps.at(-1)]: value }));
  });

  test("have the values that the components rely on", () => {
    const [source] = planOf(pair({}, { on_sealed: { command: ["a"] } })).sources;
    expect(source.settings).toEqual({
      type: "udp",
      address: "0.0.0.0",
      port: 5004,
      interface: [],
      senders: [],
      join: true,
      loop: true,
      reuse: false,
      mtu: 1500,
      gro: false,
      rtp: false,
      skip_bytes: 0,
      meta: {},
      buffer: 64 * 2 ** 20,
      restart: { policy: "on-failure", backoff: 100, max_backoff: 30_000 },
    });
    expect(source.sinks[0].settings).toEqual({
      type: "file",
      from: "in",
      dir: "/site/out",
      mode: "segments",
      first_index: 0,
      format: "raw",
      rotate: { align: false, on_gap: false, on_mark: false, at: "record" },
      keep: {},
      space: { when_full: "wait", poll: 1000, spill_to: [] },
      sync: "segment",
      checksum: "crc32",
      zone: "UTC",
      on_sealed: { command: ["a"], cwd: "/site", timeout: 60_000, attempts: 3 },
      require_mount: false,
    });
  });

  test.each([
    [{ address: "ff3e::1" }, { reuse: true }],
    [
      { type: "udp", uri: "rtp://10.0.0.1@232.1.1.1:9" },
      { address: "232.1.1.1", port: 9, senders: ["10.0.0.1"], rtp: true, reuse: true },
    ],
    [{ sequence: { fill: true } }, { sequence: { offset: 0, size: 8, endian: "big", fill: 1000 } }],
    [
      { type: "tcp", listen: "tcp://localhost:1", restart: { attempts: 2 } },
      { listen: { host: "127.0.0.1" }, restart: { policy: "always" } },
    ],
    [
      { type: "file", path: "a*", repeat: false },
      { path: ["a*"], base: "/site", repeat: 1 },
    ],
  ])("follow from other keys: %j", (keys, settings) => {
    const plan = planOf(pair(keys));
    expect(plan.recipe).toBe(RECIPE_PATH);
    expect(plan.sources[0].settings).toMatchObject(settings);
  });
});
