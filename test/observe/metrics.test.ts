import { execa } from "execa";
import { expect, test } from "vitest";
import { metricsText } from "../../src/observe/metrics.js";
import { needProgram } from "../support/needs.js";
import { runStatus, troubledStatus } from "../support/statuses.js";

test("gives the figures of the status", async () => {
  expect((await metricsText(troubledStatus())).split("\n")).toEqual(
    expect.arrayContaining([
      "takeup_healthy 0",
      "takeup_recipe_in_force 0",
      'takeup_reloads_total{outcome="rejected"} 1',
      'takeup_source_received_bytes_total{source="tv"} 157920000',
      'takeup_source_lost_records_total{source="tv",reason="kernel"} 1200',
      'takeup_source_gaps_total{source="tv"} 3',
      'takeup_source_events_total{source="tv",event="late"} 17',
      'takeup_source_state{source="tv",state="running"} 1',
      'takeup_sink_written_records_total{sink="archive",source="tv"} 119000',
      'takeup_sink_disk_full{sink="archive",source="tv"} 1',
      'takeup_sink_gaps_total{sink="live",source="tv"} 0',
      'takeup_sink_clients{sink="live",source="tv"} 3',
    ]),
  );
});

test("a removed component vanishes", async () => {
  expect(await metricsText(runStatus())).toContain('sink="archive"');
  expect(await metricsText(runStatus({ sinks: [] }))).not.toContain("takeup_sink_");
});

test("promtool accepts them, whatever the names hold", async (context) => {
  needProgram(context, "promtool");
  const input = await metricsText(troubledStatus('a"b\\c\nd},{é'));
  const { all, exitCode } = await execa("promtool", ["check", "metrics"], { input, all: true, reject: false });
  expect({ all, exitCode }).toEqual({ all: "", exitCode: 0 });
});
