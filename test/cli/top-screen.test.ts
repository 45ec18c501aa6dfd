import { stripVTControlCharacters } from "node:util";
import { expect, test } from "vitest";
import { TopScreen } from "../../cli/top-screen.js";
import { crowdedStatus, troubledStatus } from "../support/statuses.js";

const shown = (screen, columns = 120, rows = 24) => screen.lines(columns, rows).map(stripVTControlCharacters);
const type = (screen, text) => [...text].map((sequence) => screen.press({ name: sequence, sequence }));

test.each([
  [120, 24],
  [40, 10],
  [5, 2],
])("fills %i columns and %i rows, and no more", (columns, rows) => {
  for (const status of [crowdedStatus(), troubledStatus("long\n".repeat(100))]) {
    const lines = shown(new TopScreen(status), columns, rows);
    expect(lines).toHaveLength(rows);
    expect(Math.max(...lines.map((line) => line.length))).toBeLessThanOrEqual(columns);
  }
});

test("scrolls through 200 sources below fixed headings", () => {
  const screen = new TopScreen(crowdedStatus());
  expect(shown(screen)[6]).toMatch(/^ch150 +udp +failed/);
  screen.press({ name: "end" });
  const lines = shown(screen);
  expect(lines[5]).toMatch(/^NAME/);
  expect(lines.at(-2)).toMatch(/^ {2}ch199-files/);
  screen.press({ name: "up" });
  expect(shown(screen).at(-2)).toMatch(/^ch199 /);
});

test("filters as one types, and q quits only outside the filter", () => {
  const screen = new TopScreen(crowdedStatus());
  expect(type(screen, "/ch77q")).not.toContain(true);
  screen.press({ name: "backspace" });
  screen.press({ name: "return" });
  const sources = () => shown(screen).filter((line) => line.startsWith("ch"));
  expect(sources()).toEqual([expect.stringMatching(/^ch77 /)]);
  screen.press({ name: "escape" });
  expect(sources().length).toBeGreaterThan(5);
  expect(type(screen, "q")).toEqual([true]);
});
