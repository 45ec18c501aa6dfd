import { expect, test } from "vitest";
import { statusText } from "../../cli/status-text.js";
import { crowdedStatus, runStatus, sourceStatus, troubledStatus } from "../support/statuses.js";

test("shows rates, totals, buffer fill and the open file", () => {
  expect(statusText(runStatus())).toBe(`/srv/tv.yaml (pid 4242)
Healthy, running for 1h30m: 1 source, 1 sink, 1.2 MiB/s in.
The recipe on disk is in force.

NAME       TYPE  STATE         RATE  REC/S      TOTAL  RECORDS   BUFFER  LOST  RESTARTS  WHERE
tv         udp   running  1.2 MiB/s    950  150.6 MiB  120,000      25%     0         0  127.0.0.1:5004
  archive  file  running  1.2 MiB/s    950  149.3 MiB  119,000  1.3 MiB     0            /srv/tv/000007.ts.part
`);
});

test("shows problems, losses by reason, restarts and a rejected recipe", () => {
  const text = statusText(troubledStatus());
  expect(text).toContain("UNHEALTHY (1 problem)");
  expect(text).toContain("  ! sink archive: no space left\n");
  expect(text).toContain("NOT in force: an earlier one runs. Reloads: 3 applied, 1 rejected.");
  expect(text).toContain("  Rejected 2m ago:\n    tv.yaml:4:5: unknown key\n");
  expect(text).toMatch(/^tv .* 1,200 +4 /m);
  expect(text).toContain("lost (kernel): 1,200 records in 2 gaps");
  expect(text).toContain("lost (downtime): 1 gap of unknown size");
  expect(text).toContain("lost (overrun): 5 records, 6.4 KiB in 1 gap");
  expect(text).toMatch(/archive +file +disk full/);
  expect(text).toContain("(3 clients)");
});

test("a loss of unknown size does not read as none", () => {
  const sources = [sourceStatus("tv", { lost: { downtime: { gaps: 1, records: 0, bytes: 0 } } })];
  expect(statusText(runStatus({ sources }))).toMatch(/^tv .* 25% +\? +0 /m);
});

test("fits 80 columns and still names the open file", () => {
  const text = statusText(runStatus(), 80);
  expect(Math.max(...text.split("\n").map((line) => line.length))).toBeLessThanOrEqual(80);
  expect(text).toContain("\n      /srv/tv/000007.ts.part\n");
});

test("puts problems first, and the rest in natural order", () => {
  const names = statusText(crowdedStatus()).match(/^ch\d+/gm);
  expect(names).toHaveLength(200);
  expect(names.slice(0, 4)).toEqual(["ch150", "ch0", "ch1", "ch2"]);
});

test("users' text cannot steer the terminal or pass for a row", () => {
  const text = statusText(troubledStatus("a\x1b[2J\x9b\r\u202e\nforged"));
  expect(text.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
  expect(text).toContain("a\\x1b[2J\\x9b\\x0d\\u202e\\nforged");
  expect(text).not.toMatch(/^forged/m);
});
