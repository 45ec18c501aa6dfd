import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Flag } from "../../src/formats/records.js";
import { plus } from "../../src/stream/books.js";
import { feed, reopen, takeAll, testRing } from "../support/components.js";
import { numbered } from "../support/datagrams.js";

const KiB = 1024;
const records = (first, count, size = 1000) => Array.from({ length: count }, (_, at) => numbered(first + at, size));
const numbersOf = (taken) => taken.flatMap(({ data }) => (data ? Number(data.readBigUInt64BE()) : []));
const gapOf = (count) => ({ reason: "kernel", records: count, bytes: null, start: null, end: null });

function expectBalanced(cursor) {
  const { received, written, waiting, skipped, lost } = cursor.books();
  expect(plus(written, waiting, skipped, ...Object.values(lost))).toEqual(received);
}

describe("reading", () => {
  test("gives the records and gaps in order, whatever their sizes and the limits of the reads", () => {
    const entry = fc.oneof(
      { weight: 8, arbitrary: fc.record({ size: fc.nat(3000), count: fc.integer({ min: 1, max: 9 }) }) },
      fc.record({ size: fc.integer({ min: 20_000, max: 70_000 }), count: fc.constant(1) }),
      fc.record({ lost: fc.nat(50) }),
    );
    const property = fc.property(
      fc.array(entry, { maxLength: 80 }),
      fc.integer({ min: 1, max: 9000 }),
      (entries, limit) => {
        const ring = testRing({ capacityBytes: 64 * KiB, waits: true, info: { messages: false } });
        const cursor = ring.openCursor("out");
        const expected = entries.flatMap(({ size, count, lost }, place) => {
          if (lost !== undefined) ring.writer.gap(gapOf(lost));
          else ring.writer.append(Buffer.alloc(size * count, place), count, place, 0, 0);
          return lost !== undefined ? `gap ${lost}` : Array(count).fill(`${place}: ${size}`);
        });
        ring.writer.commit();
        const seen = [];
        for (let item = cursor.next(limit); item; item = cursor.next(limit)) {
          if (item.kind === "gap") seen.push(`gap ${item.gap.records}`);
          else if (item.records > 1) expect(item.data.length).toBeLessThanOrEqual(limit);
          for (let run = 0; item.kind === "records" && run < item.runs; run++) {
            const data = item.data.subarray(item.offsetAt(run), item.offsetAt(run + 1));
            expect(data.equals(Buffer.alloc(data.length, item.secondsAt(run)))).toBe(true);
            seen.push(...Array(item.countAt(run)).fill(`${item.secondsAt(run)}: ${data.length / item.countAt(run)}`));
          }
          cursor.commit(item.end);
        }
        expect(seen).toEqual(expected);
        expect(cursor.position).toEqual(ring.head);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test("a cut inside a run of samples moves the time and drops the flags", () => {
    const ring = testRing({ info: { messages: false, clock: "samples", bytesPerSecond: 400 } });
    const cursor = ring.openCursor("out");
    feed(ring, [Buffer.alloc(4000)], { count: 1000, ms: 5000, flags: Flag.mark });
    const rest = cursor.next().slice(250);
    expect([rest.data.length, rest.msAt(0), rest.flagsAt(0)]).toEqual([3000, 7500, 0]);
    expect(ring.locate("ms", 7500)).toEqual(rest.start);
    expect(ring.locate("bytes", 997)).toEqual(rest.start);
    expect(ring.locate("records", 5000)).toEqual(ring.head);
  });

  test("a held run stays hidden until it has its flags", () => {
    const ring = testRing();
    const cursor = ring.openCursor("out");
    feed(ring, records(0, 1));
    ring.writer.hold();
    feed(ring, records(1, 2));
    expect(numbersOf(takeAll(cursor))).toEqual([0]);
    ring.writer.release(Flag.keyframe);
    ring.writer.commit();
    expect(takeAll(cursor).map(({ flags }) => flags)).toEqual([Flag.keyframe, 0]);
  });

  test("a reservation may hold more runs than a chunk's table", () => {
    const ring = testRing({ capacityBytes: 64 * KiB, waits: true });
    const cursor = ring.openCursor("out");
    Buffer.concat(records(0, 500, 8)).copy(ring.writer.reserve(4000));
    for (let run = 0; run < 500; run++) ring.writer.appendReserved(8, 1, 0, 0, 0);
    ring.writer.commit();
    expect(numbersOf(takeAll(cursor))).toEqual([...Array(500).keys()]);
  });
});

describe("a slow reader", () => {
  test("of a live source is overrun alone, and its loss is counted with the source's", () => {
    const ring = testRing({ capacityBytes: 64 * KiB });
    const [slow, quick] = [ring.openCursor("slow"), ring.openCursor("quick")];
    const all = [];
    quick.listen(() => all.push(...numbersOf(takeAll(quick))));
    ring.writer.gap(gapOf(7));
    for (const record of records(0, 500)) feed(ring, [record]);
    expect(all).toEqual([...Array(500).keys()]);
    expectBalanced(slow);

    const [source, overrun, ...rest] = takeAll(slow);
    expect(source.gap).toMatchObject({ reason: "source", records: 7 });
    expect(overrun.gap).toMatchObject({
      reason: "overrun",
      records: 500 - rest.length,
      bytes: (500 - rest.length) * 1000,
    });
    expect(numbersOf(rest)).toEqual(all.slice(-rest.length));
    expect(rest.length).toBeGreaterThan(55);
    expect(slow.books()).toMatchObject({ written: { records: rest.length }, lost: { overrun: { gaps: 1 } } });
  });

  test("keeps a pinned batch as it was through an overrun", () => {
    const ring = testRing({ capacityBytes: 64 * KiB });
    const cursor = ring.openCursor("out");
    feed(ring, records(0, 2));
    const batch = cursor.next();
    const unpin = batch.pin();
    for (const record of records(2, 500)) feed(ring, [record]);
    expect(batch.data.equals(Buffer.concat(records(0, 2)))).toBe(true);
    unpin();
  });

  test("holds a source that can wait, which a mere keep does not", () => {
    const ring = testRing({ capacityBytes: 64 * KiB, waits: true });
    const cursor = ring.openCursor("out");
    cursor.keep(cursor.position);
    let fed = 0;
    while (ring.writer.hasRoom) feed(ring, records(fed++, 1));
    expect(fed).toBe(66);
    expect(takeAll(cursor)).toHaveLength(66);
    expect(ring.writer.hasRoom).toBe(true);
    expect(ring.tail.records).toBeLessThan(10);
  });

  test("cannot make a stream of empty datagrams grow without bound", () => {
    const ring = testRing({ capacityBytes: 64 * KiB });
    ring.openCursor("stalled");
    for (let round = 0; round < 100; round++) feed(ring, Array(100).fill(Buffer.alloc(0)));
    expect(ring.head.records - ring.tail.records).toBeLessThanOrEqual(1024);
  });
});

describe("a successor", () => {
  test("finds exactly what was committed, wherever the kill came", () => {
    const step = fc.oneof(
      fc.record({ append: fc.integer({ min: 1, max: 30 }) }),
      fc.constant({ commit: true }),
      fc.record({ read: fc.integer({ min: 1, max: 20_000 }) }),
      fc.constant({ kill: true }),
    );
    const property = fc.property(fc.array(step, { maxLength: 120, size: "max" }), (steps) => {
      let ring = testRing({ capacityBytes: 64 * KiB, waits: true });
      let cursor = ring.openCursor("out");
      let [next, written] = [0, 0];
      for (const { append, commit, read, kill } of steps) {
        for (const record of records(next, append ?? 0)) ring.writer.append(record, 1, 0, 0, 0);
        next += append ?? 0;
        if (commit) ring.writer.commit(Buffer.from(String(next)));
        const batch = read && cursor.next(read);
        if (batch) {
          expect(batch.data.equals(Buffer.concat(records(written, batch.records)))).toBe(true);
          written += batch.records;
          cursor.commit(batch.end, { written });
        }
        if (!kill) continue;
        cursor.next();
        ring = reopen(ring);
        cursor = ring.openCursor("out");
        next = Number(ring.writer.checkpoint ?? 0);
        expect(cursor.saved?.written ?? 0).toBe(written);
      }
      ring.writer.commit();
      expect(numbersOf(takeAll(cursor))).toEqual([...Array(next).keys()].slice(written));
    });
    fc.assert(property, { seed: 2, numRuns: 100 });
  });

  test("goes on with a pause, which is skipped and not lost", () => {
    const ring = testRing({ capacityBytes: 64 * KiB });
    const first = ring.openCursor("out");
    feed(ring, records(0, 3));
    first.pause(1000);
    expect(numbersOf(takeAll(first))).toEqual([0, 1, 2]);
    for (const record of records(3, 200)) feed(ring, [record]);

    const next = reopen(ring);
    const cursor = next.openCursor("out");
    expect(cursor.books()).toMatchObject({ skipped: { records: 200 }, waiting: { records: 0 }, lost: {} });
    cursor.resume(2000);
    feed(next, records(203, 1));
    const taken = takeAll(cursor);
    expect(taken[0].gap).toMatchObject({ reason: "paused", records: 200, skipped: true });
    expect(numbersOf(taken)).toEqual([203]);
    expect(cursor.books()).toMatchObject({ written: { records: 4 }, skipped: { records: 200 } });
  });
});

test("a new input drops the old one's checkpoint and read-ahead only once it writes", () => {
  const ring = testRing({ waits: true });
  const cursor = ring.openCursor("out");
  const gate = ring.gate();
  feed(ring, records(0, 5));
  ring.writer.commit(Buffer.from("old"));
  gate.open(gate.upcoming(2000).end);

  ring.writer.changeInput(ring.info, () => {});
  expect(ring.writer.checkpoint).toBeUndefined();
  ring.writer.keepInput();
  expect(String(ring.writer.checkpoint)).toBe("old");

  ring.writer.changeInput(ring.info, () => {});
  feed(ring, records(100, 1));
  ring.removeGate();
  expect(numbersOf(takeAll(cursor))).toEqual([0, 1, 100]);
  expect(ring.writer.checkpoint).toBeUndefined();
});

test("what follows a removed sink's end is kept for a rollback, until its cursor goes", () => {
  const ring = testRing({ capacityBytes: 1024 * KiB });
  const removed = ring.openCursor("out");
  removed.retire();
  removed.writeOff("stopped");
  feed(ring, records(0, 500));
  const back = ring.openCursor("out");
  expect(numbersOf(takeAll(back))).toEqual(Array.from({ length: 500 }, (_, number) => number));
  ring.removeCursor("out");
  expect(ring.tail.records).toBeGreaterThan(400);
});
