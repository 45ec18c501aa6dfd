import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Flag } from "../../../src/formats/records.js";
import { fakeClock } from "../../support/clock.js";
import { feed, testRing } from "../../support/components.js";
import { expectVerified, fileSink, readBack } from "../../support/file-sink.js";
import { segmentPaths } from "../../support/folders.js";
import { until } from "../../support/takeup.js";

const T0 = Date.UTC(2026, 0, 1);
const info = { clock: "stored", keyframes: { found: true }, header: Buffer.from("##").toString("base64") };
const texts = (dir) => segmentPaths(dir).map((path) => readFileSync(path, "latin1"));

/** One record a letter, a second apart. Capitals are keyframes. */
function play(ring, letters) {
  for (const letter of letters) {
    const flags = letter < "a" ? Flag.keyframe : 0;
    feed(ring, [Buffer.from(letter)], { flags, ms: T0 + 1000 * ring.head.records });
  }
}

test("a size limit holds by whole groups of pictures, and reading leaves the added header out", async () => {
  const out = await fileSink({ rotate: { size: 10, at: "keyframe" } }, { ring: testRing({ info }) });
  const stream = "xxAaaaBbbCcDdddEeeeeeeeeeeeeFf";
  play(out.ring, stream);
  await out.finish();
  expect(texts(out.dir)).toEqual(["xxAaaaBbb", "##CcDddd", "##Eeeeeeeeeeeee", "##Ff"]);
  expect((await readBack(out.dir)).payload.toString()).toBe(stream);
  await expectVerified(out.dir);
});

test("a group that may not fit is kept back until that is known, but not through a long silence", async () => {
  const clock = fakeClock();
  const out = await fileSink({ rotate: { size: 10, at: "keyframe" } }, { ring: testRing({ info }), clock });
  play(out.ring, "AaaaBb");
  await until(() => clock.advance(10).then(() => out.cursor.committed.records === 4));
  play(out.ring, "bbbb");
  await out.caughtUp();
  play(out.ring, "Cc");
  await out.caughtUp();
  await out.finish();
  expect(texts(out.dir)).toEqual(["##Aaaa", "##BbbbbbCc"]);
});

test("timed cuts stay on a fixed grid, though each keyframe comes late", async () => {
  const out = await fileSink({ rotate: { every: "4s", at: "keyframe" } }, { ring: testRing({ info }) });
  play(out.ring, "AaaBbbCccDddEeeFff");
  await out.finish();
  expect(texts(out.dir)).toEqual(["##AaaBbb", "##Ccc", "##Ddd", "##EeeFff"]);
});

test("a stream without keyframes gets plain cuts and one warning", async () => {
  const ring = testRing({ info: { ...info, keyframes: { found: false, reason: "it has no video" } } });
  const out = await fileSink({ rotate: { records: 2, at: "keyframe" } }, { ring });
  play(ring, "abcde");
  await out.finish();
  expect(texts(out.dir)).toEqual(["ab", "cd", "e"]);
  expect(out.all("keyframes.missing")).toMatchObject([{ reason: "it has no video" }]);
});

test("a cut does not wait for ever for a keyframe", async () => {
  const out = await fileSink({ rotate: { every: "2s", at: "keyframe" } }, { ring: testRing({ info }) });
  for (const letters of ["Aaaa", "a".repeat(70), "zz"]) {
    play(out.ring, letters);
    await out.caughtUp();
  }
  await out.finish();
  expect(texts(out.dir).at(-1)).toBe("zz");
  expect(out.all("keyframes.missing")).toHaveLength(1);
});
