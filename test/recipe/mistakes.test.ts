import { expect, test } from "vitest";
import { formatProblem } from "../../src/plan/load-plan.js";
import { errorsOf } from "../support/recipes.js";

const GOOD = `version: 1
sources:
  tv:
    type: udp
    port: 5004
sinks:
  archive:
    type: file
    from: tv
    dir: out
    rotate: { every: 10m }
`;

const PORT = "port: 5004";
const DIR = "dir: out";

// What is replaced, by what, where the message points, and what it says.
const MISTAKES = [
  [PORT, "prot: 5004", "5:5", /has no key "prot".*did you mean port\?/s],
  [PORT, `${PORT}\n    multicast-iface: eth0`, "6:5", /did you mean interface\?/],
  [PORT, `${PORT}\n    buffer-size: 4096`, "6:5", /did you mean socket_buffer\?/],
  [PORT, `${PORT}\n    rotate: { every: 1m }`, "6:5", /it is a key of file sinks/],
  [PORT, `${PORT}\n    port: 5005`, "6:5", /"port" is already set on line 5/],
  [PORT, "port:5004", "5:5", /no space after the colon.*write port: 5004/s],
  [PORT, "port = 5004", "5:5", /write port: 5004/],
  [PORT, "port: 70000", "5:11", /too large.*0 to 65535/s],
  [PORT, "port: 5,004", "5:11", /between thousands/],
  [PORT, "port:", "5:5", /port is empty/],
  [PORT, "port: ${TAKEUP_TEST_UNSET}", "5:11", /--set TAKEUP_TEST_UNSET=VALUE/],
  [PORT, "port: $PORT", "5:11", /\$\{PORT\}/],
  [PORT, "address: 239.1.1.1", "3:3", /needs the key port/],
  [PORT, `${PORT}\n    address: 239.1.1.1:5004`, "6:14", /without a scheme or port/],
  [PORT, `${PORT}\n    buffer: 64`, "6:13", /64KiB to 1TiB; a bare number is bytes/],
  [PORT, `${PORT}\n    framing: mpeg-ts`, "6:14", /did you mean mpegts\?/],
  [PORT, `${PORT}\n    framing: { fixd: 8 }`, "6:16", /did you mean fixed\?/],
  [PORT, `${PORT}\n    rtp: maybe`, "6:10", /write true or false/],
  [PORT, `${PORT}\n    samples: { type: cf32 }`, "6:22", /cf32_le or cf32_be/],
  [`    ${PORT}`, `\t${PORT}`, "5:1", /indented with a tab/],
  [`    ${PORT}`, `   ${PORT}`, "5:4", /line up the keys/],
  ["type: udp", "type: udpsrc", "4:11", /did you mean udp\?/],
  ["    type: udp\n", "", "3:3", /needs a type.*add type: udp, file/s],
  [`udp\n    ${PORT}`, "exec\n    command: cat a.ts", "5:14", /\[cat, a.ts\]/],
  [`udp\n    ${PORT}`, "exec\n    command: a | b", "5:14", /\[sh, -c, "a \| b"\]/],
  [`udp\n    ${PORT}`, "tcp\n    connect: cam:554", "5:14", /write tcp:\/\/cam:554/],
  ["  tv:\n", "  - name: tv\n", "2:1", /no dash/],
  ["version: 1", "```yaml", "1:1", /Markdown/],
  ["sinks:", "sink:", "6:1", /did you mean sinks\?/],
  ["version: 1", "version: 2", "1:10", /upgrade takeup/],
  ["version: 1", "defaults: { a: 1 }", "1:1", /starts with x-/],
  ["from: tv", "from: TV", "9:5", /no source named "TV".*did you mean tv\?/s],
  ["from: tv", "from: [tv, radio]", "9:5", /a sink has one source/],
  ["    from: tv\n", "", "7:3", /needs the key from/],
  [DIR, "location: out", "10:5", /did you mean dir\?/],
  [DIR, "dir: ~/out", "10:10", /write \$\{HOME\}\/out/],
  [DIR, "dir: s3://bucket/tv", "10:10", /is a URL, not a path/],
  [`udp\n    ${PORT}`, "file\n    path: ~/a.ts", "5:5", /write \$\{HOME\}\/a.ts/],
  [PORT, `${PORT}\n    meta: { site: [1, 2] }`, "6:13", /one number, switch or text/],
  [DIR, `${DIR}\n    name: "{time:YYYY-MM-DD}.ts"`, "11:5", /the same at all times.*%Y-%m-%d/s],
  [DIR, `${DIR}\n    on_sealed: { command: [gzip, "\${TAKEUP_PATH}"] }`, "11:35", /sh, -c, 'PROGRAM "\$TAKEUP_PATH"'/],
  [DIR, `${DIR}\n    every: 10m`, "11:5", /write it as rotate: \{ every: \.\.\. \}/],
  [DIR, `${DIR}\n    max-files: 3`, "11:5", /write it as keep: \{ files: \.\.\. \}/],
  [DIR, `${DIR}\n    mode: multi`, "11:11", /write segments, append or overwrite/],
  [DIR, `${DIR}\n    name: {index}.ts`, "11:11", /quotes: "\{index\}.ts"/],
  [DIR, `${DIR}\n    name: "{idx}.ts"`, "11:5", /no placeholder.*\{index\}/s],
  [DIR, `${DIR}\n    name: part%05d.ts`, "11:5", /write \{index:5\}/],
  [DIR, `${DIR}\n    zone: Berlin`, "11:11", /Europe\/Berlin/],
  [DIR, `${DIR}\n    keep: 7d`, "11:11", /write \{ files: INTEGER, size: SIZE, age: DURATION \}/],
  [DIR, 'dir: "C:\\data"', "10:10", /single quotes/],
  [DIR, "dir: “out”", "10:10", /typographic quote/],
  ["every: 10m", "every: 600", "11:22", /600 has no unit.*write 600s/s],
  ["every: 10m", "every:10m", "11:15", /space after the colon: every: 10m/],
  ["every: 10m", "every: ${EVERY}", "11:22", /quotes: "\$\{EVERY\}"/],
  ["every: 10m", "size: 2 gigs", "11:21", /not a size/],
  ["10m }", "10m", "11:13", /this \{ is not closed/],
  [DIR, 'dir: "out', "10:10", /this " is not closed/],
  [PORT, `  ${PORT}`, "5:7", /line it up with the key above/],
];

test("the recipe that the mistakes are made in is valid", () => expect(errorsOf(GOOD)).toEqual([]));

test.each(MISTAKES)("%j written as %j gets one message, with its place and fix", (good, bad, place, says) => {
  const errors = errorsOf(GOOD.replace(good, () => bad)).map(formatProblem);
  expect(errors).toEqual([expect.stringMatching(says)]);
  expect(errors[0]).toContain(`recipe.yaml:${place}: error: `);
  expect(errors[0]).toContain("\n  fix: ");
});

test("an error shows its line and marks the place", () => {
  expect(formatProblem(errorsOf(GOOD.replace("10m", "600"))[0]).split("\n")).toEqual([
    "/site/recipe.yaml:11:22: error: rotate.every: 600 has no unit",
    "  11 |     rotate: { every: 600 }",
    "     |                      ^^^",
    "  fix: write 600s for seconds, or use ms, m, h or d",
  ]);
});

test("errors of structure, of units and between components come at once, in the file's order", () => {
  const second = `  other: { type: stdout, from: radio }\n  same: { type: file, from: tv, dir: out }\n`;
  const errors = errorsOf(GOOD.replace(PORT, `${PORT}\n    colour: red`).replace("10m", "10") + second);
  expect(errors.map(({ line, rule }) => [line, rule])).toEqual([
    [6, "unknown-key"],
    [12, "bad-value"],
    [13, "unknown-source"],
    [14, "conflict"],
  ]);
});

test("a recipe's text cannot steer the terminal", () => {
  const [error] = errorsOf(GOOD.replace("every", '"a\\e[2J\\n::error::b"'));
  expect(formatProblem(error).split("\n")).toHaveLength(4);
  expect(formatProblem(error)).not.toContain("\x1b");
});
