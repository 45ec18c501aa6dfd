import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { expect, test } from "vitest";
import { checkFiles } from "../soak/check.mjs";
import { ownFiles } from "../soak/folders.mjs";
import { readRecords, recordOf } from "../soak/records.mjs";
import { tempDir } from "../support/folders.js";
import { needProgram, needRoot } from "../support/needs.js";

const SOAK = fileURLToPath(new URL("../soak/main.mjs", import.meta.url));

/** What the checker says while a file is changed. */
function faultsWith(folder, path, contents) {
  const original = readFileSync(path);
  writeFileSync(path, contents);
  const { faults } = checkFiles(folder);
  writeFileSync(path, original);
  return faults.map(({ text }) => text).join("\n");
}

test("one round of mixed faults leaves every record accounted for, by a checker that can fail", async (context) => {
  needRoot(context);
  needProgram(context, "ip");
  const folder = join(tempDir(), "soak");
  const args = [SOAK, "--seed", "1", "--minutes", "0", "--keep", folder];
  const { all, exitCode } = await execa(process.execPath, args, { all: true, reject: false });
  expect(exitCode, all).toBe(0);

  const { path, numbers } = ownFiles(folder, "disk/archive")
    .map((name) => join(folder, "disk/archive", name))
    .map((path) => ({ path, ...readRecords("plain", readFileSync(path)) }))
    .reduce((a, b) => (a.numbers.length >= b.numbers.length ? a : b));
  const records = numbers.map((number) => recordOf("plain", number));
  const middle = Math.floor(records.length / 2);
  const doctored = (...instead) => faultsWith(folder, path, Buffer.concat(records.toSpliced(middle, 1, ...instead)));
  expect(doctored(records[middle])).toBe("");
  expect(doctored()).toContain(`unaccounted: 1 missing between ${numbers[middle - 1]} and ${numbers[middle + 1]}`);
  expect(doctored(records[middle], records[middle])).toContain(`record ${numbers[middle]} is repeated`);
  expect(doctored(records[middle].subarray(0, -1))).toContain("has bytes that are no record");
  expect(faultsWith(folder, join(folder, "disk/hooked/notes.txt"), "")).toContain("notes.txt was not left alone");

  const catalog = join(folder, "disk/archive/.takeup/catalog.jsonl");
  const miscounted = readFileSync(catalog, "utf8").replaceAll('"downtime","records":null', '"overrun","records":1');
  expect(faultsWith(folder, catalog, miscounted)).toMatch(/unaccounted: \d+ missing .* with overrun \(1\)/);
}, 300_000);
