import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadPlan, validateRecipe } from "../../src/plan/load-plan.js";
import { tempDir } from "../support/folders.js";
import { errorsOf, planOf, problemsOf } from "../support/recipes.js";

const SINK = "sinks:\n  out: { type: stdout, from: in }\n";
const withSource = (keys) => `sources:\n  in:\n${keys.map((key) => `    ${key}\n`).join("")}${SINK}`;
const settingsOf = (keys, options) => planOf(withSource(keys), options).sources[0].settings;

function saved(content) {
  const path = join(tempDir(), "recipe.yaml");
  writeFileSync(path, content);
  return path;
}

describe("YAML", () => {
  test("merge keys merge; the map's own keys win, then the earlier anchor's", () => {
    const anchors = "x-a: &a { type: udp, port: 1, mtu: 100 }\nx-b: &b { mtu: 200, gro: true }\n";
    const [{ settings }] = planOf(anchors + withSource(["port: 2", "<<: [*a, *b]"])).sources;
    expect(settings).toMatchObject({ port: 2, mtu: 100, gro: true });
  });

  test("yes, no, on, off, quoted numbers and underscores mean what the writer meant", () => {
    const keys = ["type: udp", 'port: "5004"', "mtu: 5_000", "rtp: yes", "gro: On", "reuse: no", "process: off"];
    expect(settingsOf(keys)).toMatchObject({
      port: 5004,
      mtu: 5000,
      rtp: true,
      gro: true,
      reuse: false,
      process: "off",
    });
  });

  test("arguments stay as written, and meta keeps its types", () => {
    const keys = [
      "type: exec",
      "command: [x, 010, 1.10, 1e3, no]",
      "env: { A: 0x10 }",
      'meta: { a: 1e3, b: "1", c: 007, d: true, e: NO }',
    ];
    expect(settingsOf(keys)).toMatchObject({
      command: ["x", "010", "1.10", "1e3", "no"],
      env: { A: "0x10" },
      meta: { a: 1000, b: "1", c: "007", d: true, e: "NO" },
    });
  });

  test("names that JavaScript objects also have are only names", () => {
    const recipe =
      "sources: { constructor: { type: stdin } }\nsinks: { toString: { type: stdout, from: constructor } }";
    expect(planOf(recipe).sources[0].sinks[0].name).toBe("toString");
    expect(errorsOf(withSource(["type: constructor"]))[0].message).toMatch(/no source of type/);
    expect(errorsOf(withSource(["type: stdin", "__proto__: { a: 1 }"]))[0].rule).toBe("unknown-key");
  });

  test.each([
    "",
    "# nothing\n",
    "version: 1\n",
    "sources:\n",
    "sources: {}\n",
    "- a\n",
    `${withSource(["type: stdin"])}---\na: 1`,
  ])("%j is refused, so that a half-written recipe stops nothing", (text) => expect(errorsOf(text)).not.toEqual([]));

  test("a damaged recipe gives a plan or located errors, never a crash", () => {
    const text = `x-a: &a { type: udp, port: "\${P:-1}", framing: { fixed: 8 }, samples: { type: cu8 } }
each:
  - for: { n: 1..2, k: [a, b] }
    sources:
      s\${n}: { <<: *a, uri: "udp://@239.0.0.\${n}:1", senders: [10.0.0.1], restart: { backoff: 1s } }
    sinks:
      f\${k}: { type: file, from: "s\${n}", dir: "d\${k}", format: dada, header: { A: 1 }, when: { trigger: { after: 1s } } }
      v\${k}: { type: serve, from: "s\${n}", listen: "tcp://:0", slow: { max: 1s }, allow: 10.0.0.0/8 }
`;
    const words = text.split(/(?=[ :,\n])|(?<=[ \n])/);
    const junk = fc.constantFrom(
      "",
      "[]",
      "{}",
      "~",
      "[[a]]",
      "{ a: b }",
      "*a",
      "${X}",
      '"',
      "type",
      "-1",
      "\n",
      ...words,
    );
    const edits = fc.array(fc.tuple(fc.nat(words.length - 1), junk), { minLength: 1, maxLength: 3 });
    fc.assert(
      fc.property(edits, (changes) => {
        const damaged = changes.reduce((list, [at, word]) => list.with(at, word), words).join("");
        for (const { line, column, excerpt } of problemsOf(damaged)) {
          expect(excerpt).toBe(damaged.split("\n")[line - 1]);
          expect(column).toBeLessThanOrEqual(excerpt.length + 1);
        }
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

describe("encodings", () => {
  const text = withSource([
    "type: stdin",
    "meta: { place: Zürich, note: 'a\u00a0b' } # c\u00a0d",
    "buffer: 1\u00a0MiB",
  ]);
  const utf16 = (content) => Buffer.from(content, "utf16le");

  test.each([
    ["a byte-order mark", `\ufeff${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["UTF-16 LE", utf16(`\ufeff${text}`)],
    ["UTF-16 BE", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16 without a mark", utf16(text)],
  ])("%s gives the same plan", async (_name, content) => {
    expect((await loadPlan(saved(content))).plan.sources).toEqual(planOf(text).sources);
  });

  test.each([
    ["Latin-1", Buffer.from(text, "latin1"), /4:21: error: this byte is not UTF-8/],
    ["a non-breaking indent", text.replace("  in", "\u00a0\u00a0in"), /2:1: error: this is a non-breaking.*U\+00A0/],
    [
      "a non-breaking space after a colon",
      text.replace(" stdin", "\u00a0stdin"),
      /3:10: error: this is a non-breaking/,
    ],
    ["a zero-width space", text.replace("stdin", "stdin\u200b"), /3:16: error: this is an invisible/],
    ["zeros left by a crash", `${text}\0\0\0`, /control character U\+0000/],
  ])("%s is named as the cause", async (_name, content, message) => {
    await expect(loadPlan(saved(content))).rejects.toThrow(message);
  });
});

describe("variables", () => {
  test("come from --set, then the environment, then the default", () => {
    const command = 'command: [x, "${PATH}", "${HOME}", "${EMPTY:-d}", "${TAKEUP_TEST_UNSET:-}", "$${HOME}", $HOME]';
    const settings = settingsOf(["type: exec", command], { variables: { HOME: "h", EMPTY: "" } });
    expect(settings.command).toEqual(["x", process.env.PATH, "h", "d", "", "${HOME}", "$HOME"]);
  });

  test("never add structure, and are not filled in twice", () => {
    const value = "a\n    b: [${PATH}, *c] $& #";
    expect(settingsOf(["type: stdin", "meta:", "  a: ${V}"], { variables: { V: value } }).meta).toEqual({ a: value });
  });

  test("validate warns of an unset one and checks the rest", async () => {
    const keys = ["type: udp", "port: ${TAKEUP_A}", "framing: ${TAKEUP_B}", "address: ${TAKEUP_C}", "join: no"];
    const text = `${withSource(keys)}  file: { type: file, from: in, dir: "\${TAKEUP_D}/a", rotate: { at: keyframe }, keep: { age: 1d } }\n`;
    const rules = async (content) =>
      (await validateRecipe(saved(content))).map(({ severity, rule }) => `${severity} ${rule}`);
    expect((await rules(text)).filter((rule) => !rule.includes("unbounded"))).toEqual(
      Array(4).fill("warning unset-variable"),
    );
    expect(await rules(text.replace("1d", "1"))).toContain("error bad-value");
    expect(errorsOf(text)).toHaveLength(4);
  });
});

describe("each", () => {
  const block = (loop, name = "s${n}") => ({
    each: [
      {
        for: loop,
        sources: { [name]: { type: "udp", port: "${port}", meta: { n: "${n}" } } },
        sinks: { [`to-${name}`]: { type: "file", from: name, dir: name } },
      },
    ],
  });
  const made = (loop) =>
    planOf(block(loop)).sources.map(({ name, settings }) => [name, settings.port, settings.meta.n]);

  test("advances ranges and lists in step", () => {
    expect(made({ n: "1..2", port: [7, 9] })).toEqual([
      ["s1", 7, 1],
      ["s2", 9, 2],
    ]);
    expect(made({ n: "09..10", port: 0 })).toEqual([
      ["s09", 0, "09"],
      ["s10", 0, 10],
    ]);
    expect(made({ n: "0..199", port: "5000..5199" })).toHaveLength(200);
  });

  test.each(["${TAKEUP_RANGE}", "1..${TAKEUP_LAST}"])("validate does not guess what %s stands for", async (n) => {
    const recipe = { ...block({ n, port: "1..3" }), sinks: { first: { type: "stdout", from: "s1" } } };
    const problems = await validateRecipe(saved(JSON.stringify(recipe)));
    expect(problems.filter(({ severity }) => severity === "error")).toEqual([]);
  });

  test("takes a list of maps", () => {
    expect(
      made([
        { n: "a", port: 1 },
        { n: "b", port: 2 },
      ]),
    ).toEqual([
      ["sa", 1, "a"],
      ["sb", 2, "b"],
    ]);
  });

  test.each([
    [block({ n: "0..63", port: "5000..5064" }), /port has 65 values, but n has 64/],
    [block({ n: "0..63", port: 0 }, "same"), /several passes make a source named "same"/],
    [block({ n: "0..63", ports: 0 }), /port is not set/],
    [block({ n: "0..63", port: 1 }), /wants UDP port 1/],
  ])("reports a repeated mistake once: %#", (recipe, message) => {
    expect(errorsOf(recipe).filter((error) => message.test(error.message))).toHaveLength(1);
  });
});

describe("limits", () => {
  const bomb = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`).join("\n");
  const chain = Array.from({ length: 5000 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}]`).join("\n");
  const long = `x-a: &a ${"a".repeat(1e6)}\n${withSource(["type: exec", `command: [${Array(40).fill("*a")}]`])}`;

  test.each([
    ["an alias bomb", `x-0: &a0 a\n${bomb}`, /more than 1,000,000 values/],
    ["nested brackets", "[".repeat(1e6), /nested more than 32 deep/],
    ["nesting through aliases", `x-0: &a0 a\n${chain}`, /nested more than 32 deep/],
    ["an alias inside its own anchor", "a: &a [*a]", /no anchor named "a"/],
    ["a long text many times", long, /more than 32,000,000 characters/],
    ["a huge range", "each: [{ for: { n: 0..999999999999 } }]", /more than 10,000 times/],
    [
      "many empty passes",
      `x-a: &a { for: { n: 1..10000 } }\neach: [${Array(5000).fill("*a")}]`,
      /more than 40,000 times/,
    ],
    ["a huge file", `#${"a".repeat(5e6)}`, /at most 4 MiB/],
  ])("%s is refused", (_name, text, message) => {
    expect(errorsOf(text).map((error) => error.message)).toEqual([expect.stringMatching(message)]);
  });

  test("an endless file is not read to its end", async () => {
    await expect(loadPlan("/dev/zero")).rejects.toThrow(/at most 4 MiB/);
  });
});
