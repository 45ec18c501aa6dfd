import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { listFiles } from "../../../src/sources/file/list-files.js";
import { namePattern } from "../../../src/sources/file/name-pattern.js";
import { sortNaturally } from "../../../src/sources/file/natural-order.js";
import { PermanentError } from "../../../src/system/errors.js";
import { needProgram } from "../../support/needs.js";
import { folderOf } from "./play.js";

const NAMES = [
  ...["a/part10.ts", "a/part2.ts", "a/part1.raw", "a/deep/x.ts", "a/.hidden.ts", "a/.takeup/catalog", "a/open.ts.part"],
  ...["b/iq.sigmf-data", "b/iq.sigmf-meta", "c[1].raw", "c1.raw", "d[2]/e.raw", "d2/e.raw"],
];
const tree = () => folderOf(Object.fromEntries(NAMES.map((name) => [name, ""])));
const list = async (dir, ...items) => (await listFiles(items, dir)).map(({ path }) => relative(dir, path));

test.for([
  [["a"], ["a/deep/x.ts", "a/part1.raw", "a/part2.ts", "a/part10.ts"]],
  [["a/*"], ["a/part1.raw", "a/part2.ts", "a/part10.ts"]],
  [["a/part?.*"], ["a/part1.raw", "a/part2.ts"]],
  [["a/part[!1].*"], ["a/part2.ts"]],
  [["**/*.ts"], ["a/deep/x.ts", "a/part2.ts", "a/part10.ts"]],
  [["a/**/**/x.ts"], ["a/deep/x.ts"]],
  [["d*/"], ["d2/e.raw", "d[2]/e.raw"]],
  [
    ["a/.*.ts", "a/*.part"],
    ["a/.hidden.ts", "a/open.ts.part"],
  ],
  [
    ["a/part10.ts", "a/part2.ts", "a/part10.ts"],
    ["a/part10.ts", "a/part2.ts", "a/part10.ts"],
  ],
  [["b"], ["b/iq.sigmf-data"]],
  [["b/*-meta"], ["b/iq.sigmf-meta"]],
  [
    ["c[1].raw", "c[0-9].raw", "d[2]/*"],
    ["c[1].raw", "c1.raw", "d[2]/e.raw"],
  ],
])("%j gives its files in order", async ([items, expected]) => {
  expect(await list(tree(), ...items)).toEqual(expected);
});

test("the recipe's own folder is never a glob, and a glob may be absolute", async () => {
  const dir = tree();
  expect(await listFiles(["*.raw"], join(dir, "d[2]"))).toEqual([{ item: 0, path: join(dir, "d[2]/e.raw") }]);
  expect(await list(dir, join(dir, "a/*.raw"))).toEqual(["a/part1.raw"]);
});

test("links are followed, but not in a circle", async () => {
  const dir = tree();
  symlinkSync("../c1.raw", join(dir, "d2/link.raw"));
  symlinkSync("../b", join(dir, "d2/other"));
  symlinkSync(".", join(dir, "d2/self"));
  expect(await list(dir, "d2")).toEqual(["d2/e.raw", "d2/link.raw", "d2/other/iq.sigmf-data"]);
});

test.for([
  ["gone.raw", /no such file or folder: .*gone\.raw/],
  ["a/*.wav", /no file matches .*a\/\*\.wav/],
  ["d*", /only folders: end it with "\/"/],
  ["empty", /folder .*empty has no files/],
])("%s is refused, even beside an item that matches", async ([item, message]) => {
  const dir = folderOf({ "empty/.hidden": "" }, tree());
  const error = await listFiles(["a", item], dir).catch((caught) => caught);
  expect(error).toBeInstanceOf(PermanentError);
  expect(error.message).toMatch(message);
});

test("a pipe is refused without being opened", async (context) => {
  needProgram(context, "mkfifo");
  const dir = tree();
  execFileSync("mkfifo", [join(dir, "pipe")]);
  await expect(listFiles(["pipe"], dir)).rejects.toThrow(/is a pipe.*type: exec/);
});

test("numbers of any length sort by value, folder by folder", () => {
  const sorted = [
    "a/z",
    "a-1",
    "p0",
    "p01",
    "p1",
    "p1x",
    "p2",
    "p10",
    `p${"9".repeat(30)}8`,
    `p${"9".repeat(31)}`,
    "q",
  ];
  expect(sortNaturally(sorted.toReversed())).toEqual(sorted);
});

test("patterns take other signs as they are, and many stars in their stride", () => {
  expect(["a+(1).ts", "aa1xts"].map(namePattern("a+(?).ts"))).toEqual([true, false]);
  expect(["]", "-", "b"].map(namePattern("[]-]"))).toEqual([true, true, false]);
  expect(namePattern("[x*")("[xy")).toBe(true);
  expect(namePattern(`${"*a".repeat(40)}b`)("a".repeat(250))).toBe(false);
});
