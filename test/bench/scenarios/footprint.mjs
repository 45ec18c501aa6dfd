// One 10 Mbit/s source for ten minutes: the memory of all processes, and then their CPU while it is silent.
import { setTimeout as delay } from "node:timers/promises";
import { row, scratchDir, smoke, usageOf } from "../harness.mjs";
import { checkRecords, dataFiles } from "../payload.mjs";
import { finish, recorders, startSender } from "../recorders.mjs";

const MINUTE_MS = smoke ? 100 : 60_000;

export async function run() {
  const dir = scratchDir();
  const recorder = await recorders.takeup(dir, 1316, { rotate: { every: "1m" } });
  const sender = startSender({ ports: [recorder.port], size: 1316, seconds: MINUTE_MS / 100, rate: 10e6 / 8 / 1316 });
  const memory = [];
  for (let minute = 0; minute < 10; minute++) {
    await delay(MINUTE_MS);
    memory.push(usageOf(recorder.child.pid).memoryMiB);
  }
  const { sent } = await sender.result;
  const [before, startMs] = [usageOf(recorder.child.pid), performance.now()];
  await delay(MINUTE_MS / 4);
  const percent = ((usageOf(recorder.child.pid).cpuSeconds - before.cpuSeconds) * 1e5) / (performance.now() - startMs);
  await finish(recorder);
  const { records } = checkRecords(dataFiles(dir), 1316);
  if (records !== sent) throw new Error(`recorded ${records} of ${sent}`);
  const series = memory.map(Math.round).join(", ");
  row(`Memory after ten minutes (by minute: ${series})`, "MiB", { takeup: memory.slice(-1) }, { atMost: 150 });
  row("CPU while silent", "% of a core", { takeup: [percent] }, { atMost: 1 });
}
