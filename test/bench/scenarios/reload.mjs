// How long an edit takes to be in force, and how long a killed capture leaves its socket unread.
import { setTimeout as delay } from "node:timers/promises";
import { row, scratchDir, smoke, startTakeup, writeRecipe } from "../harness.mjs";
import { checkRecords, dataFiles } from "../payload.mjs";
import { socketOn, startSender } from "../recorders.mjs";

const TIMES = smoke ? 2 : 10;

function recipeWith(out, { source = {}, sink = {}, second = false }) {
  const udp = { type: "udp", address: "127.0.0.1", port: 0 };
  return {
    sources: { in: { ...udp, ...source }, ...(second && { second: { ...udp } }) },
    sinks: {
      out: { type: "file", from: "in", dir: out, ...sink },
      ...(second && { more: { type: "file", from: "second", dir: "more" } }),
    },
  };
}

const EDITS = {
  "rotation changed": { sink: { rotate: { size: "10MiB" } } },
  "sink and source replaced": { source: { mtu: 9000 }, sink: { checksum: "sha256" } },
  "source added or removed, with its process": { second: true },
};

export async function run() {
  const out = scratchDir();
  const takeup = await startTakeup(recipeWith(out, {}));
  const port = takeup.port("in");
  const sender = startSender({ ports: [port], size: 1316, seconds: TIMES * (smoke ? 8 : 1.6), rate: 5000 });
  for (const [name, edit] of Object.entries(EDITS)) {
    const times = [];
    for (let time = 0; time < TIMES; time++) {
      const [applied, startMs] = [takeup.nextEvent("reload.applied"), performance.now()];
      writeRecipe(takeup.path, recipeWith(out, time % 2 === 0 ? edit : {}));
      await applied;
      times.push(performance.now() - startMs);
    }
    row(`From save to in force, slowest of ${TIMES}: ${name}`, "ms", { takeup: [Math.max(...times)] }, { atMost: 500 });
  }

  const unread = [];
  for (let time = 0; time < TIMES; time++) {
    const { pid } = takeup.events.findLast(({ event, sources }) => event === "capture.started" && sources[0] === "in");
    const [started, startMs] = [takeup.nextEvent("capture.started"), performance.now()];
    process.kill(pid, "SIGKILL");
    await started;
    for (let last = 0; socketOn(port).queued >= last && performance.now() - startMs < 5000; await delay(2)) {
      last = socketOn(port).queued;
    }
    unread.push(performance.now() - startMs);
    await delay(300);
  }
  const { sent } = await sender.result;
  await takeup.stop();
  const { records } = checkRecords(dataFiles(out), 1316);
  if (records !== sent) throw new Error(`recorded ${records} of ${sent}`);
  row("From SIGKILL until the socket is read again", "ms", { takeup: unread });
}
