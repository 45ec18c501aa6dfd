import { statfsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plus } from "../../src/stream/books.js";
import { numbersIn, sendNumbered } from "../support/datagrams.js";
import { smallDisk } from "../support/folders.js";
import { needRoot } from "../support/needs.js";
import { expectExact, stretchesOf, udpToFiles } from "../support/recordings.js";
import { start, takeup, takeupJson, until } from "../support/takeup.js";

const SENT = 3000;

test.for(["evict", "spill", "drop", "stop"])("with UDP on a full disk, %s keeps the books", async (policy, context) => {
  needRoot(context);
  const disk = smallDisk("2m");
  expect(statfsSync(disk).blocks * statfsSync(disk).bsize).toBeLessThan(SENT * 1316);
  const recipe = udpToFiles();
  const dir = join(disk, "small");
  const space = { when_full: policy, ...(policy === "spill" && { spill_to: ["spilled"] }) };
  recipe.sinks.small = { type: "file", from: "in", dir, rotate: { size: "256KiB" }, space };
  const run = await start(recipe);
  await sendNumbered(await run.port("in"), { count: SENT }).done;
  // A stop would cut the policy short, so the sink first gets to the end.
  await until(async () =>
    (await run.status()).sinks.every(({ received, waiting }) => received.records === SENT && !waiting.records),
  );
  expect(await run.stop()).toMatchObject({ exitCode: policy === "stop" ? 1 : 0 });
  await expectExact(join(run.dir, "out"), SENT);

  const { written, lost } = (await run.event("summary")).sinks.find(({ name }) => name === "small");
  expect(plus(written, ...Object.values(lost))).toEqual({ records: SENT, bytes: SENT * 1316 });
  expect(await takeup(["verify", dir])).toMatchObject({ exitCode: 0 });
  const kept = numbersIn(Buffer.from((await takeup(["cat", dir], { encoding: "buffer" })).stdout));
  const deleted = plus(...run.all("segment.deleted")).records;
  expect(kept.length + deleted).toBe(written.records);
  if (policy === "evict" || policy === "spill") expect(stretchesOf(kept)).toEqual([[deleted, SENT - 1]]);
  else expect(written.records).toBeLessThan(SENT);
  if (policy === "drop") expect(plus(...(await takeupJson(["ls", dir])).gaps).records).toBe(SENT - kept.length);
});
