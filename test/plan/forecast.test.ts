import { expect, test } from "vitest";
import { forecastPlan } from "../../src/plan/forecast.js";
import { pair, planOf } from "../support/recipes.js";

const MEGABYTE_A_SECOND = { rate: "8Mbit/s", buffer: "60MB" };

test.each([
  [
    MEGABYTE_A_SECOND,
    { rotate: { every: "10m", size: "2GB" }, keep: { age: "1d", size: "500GB" } },
    { files_per_hour: 6, file_bytes: 600e6, retained_bytes: 86_400e6, retained_seconds: 86_400, ride_out_seconds: 60 },
  ],
  [
    MEGABYTE_A_SECOND,
    { rotate: { every: "10m", size: "100MB" }, keep: { files: 5 } },
    { files_per_hour: 36, retained_bytes: 500e6, retained_seconds: 500 },
  ],
  [MEGABYTE_A_SECOND, { keep: { size: "1GB" } }, { files_per_hour: null, retained_bytes: null }],
  [
    { samples: { type: "cf32_le", rate: 1e6 }, framing: { fixed: 8000 } },
    { rotate: { records: 1000 } },
    { bytes_per_second: 8e6, files_per_hour: 3600 },
  ],
  [
    {},
    { rotate: { every: "1h" }, keep: { size: "1GB" } },
    { files_per_hour: 1, retained_bytes: 1e9, ride_out_seconds: null },
  ],
])("forecasts %j into %j", (source, sink, forecast) => {
  expect(forecastPlan(planOf(pair(source, sink)))).toMatchObject([forecast]);
});
