import fc from "fast-check";
import { expect, test } from "vitest";
import { withLengthPrefix } from "../../../src/formats/length-prefix.js";
import { Flag, MAX_RECORD_BYTES } from "../../../src/formats/records.js";
import { PermanentError } from "../../../src/system/errors.js";
import { feed, testRing } from "../../support/components.js";
import { cutInto, damaged, damages, openIntake, pieceSizes, START_SECONDS } from "../../support/intake.js";

const SEEDED = { seed: 5, numRuns: 40 };
const UNKNOWN = { reason: "kernel", records: null, bytes: null, start: null, end: null };

function prefixed(records, prefix) {
  const ring = testRing();
  feed(ring, records);
  return withLengthPrefix(ring.read(ring.tail), prefix);
}

test("plain datagrams are messages of any size, and a mark outlives a restart", async () => {
  const run = await openIntake({ type: "udp" });
  run.feed([Buffer.alloc(0), Buffer.alloc(65_507, 1)]).intake.mark();
  await run.commit().resume();
  run.feed([Buffer.from("a"), Buffer.from("b")]);
  expect(run.lengths()).toEqual([0, 65_507, 1, 1]);
  expect(run.flagged(Flag.mark)).toEqual([2]);
  expect(run.ring.info.messages).toBe(true);
});

test.each([
  [{}, 1],
  [{ samples: { type: "cf32_le", channels: 3 } }, 24],
  [{ framing: { fixed: 100 }, samples: { type: "cu8" } }, 100],
])("%j cuts bytes into runs of %i-byte records, however they arrive", async (keys, unit) => {
  const property = fc.asyncProperty(fc.uint8Array({ size: "large" }), pieceSizes(20, 300), async (bytes, sizes) => {
    const pieces = cutInto(Buffer.from(bytes), sizes);
    const run = await (await openIntake(keys)).feedResuming(pieces);
    const rest = bytes.length % unit;
    expect(run.payload()).toEqual(Buffer.from(bytes));
    expect(run.lengths()).toEqual([...Array(Math.floor(bytes.length / unit)).fill(unit), ...(rest ? [rest] : [])]);
    expect(run.runs().length).toBeLessThanOrEqual(pieces.length + 1);
    expect(run.counters).toEqual(rest ? { partial_records: 1 } : {});
    expect(run.intake.unitBytes).toBe(unit);
  });
  await fc.assert(property, SEEDED);
});

test("the unit follows a sample size that a header gives later, in whole bytes", async () => {
  const run = await openIntake({ type: "file" });
  run.ring.writer.describe({ sampleBytes: 1.5 });
  expect(run.feed([Buffer.alloc(7)]).lengths()).toEqual([3, 3]);
  expect(run.intake.heldBytes).toBe(1);
});

test("lines keep their newlines, however they arrive", async () => {
  const texts = fc.string({ unit: fc.constantFrom("a", "é", "\r", "\n"), maxLength: 100, size: "max" });
  const property = fc.asyncProperty(texts, pieceSizes(1, 20), async (text, sizes) => {
    const run = await (await openIntake({ framing: "lines" })).feedResuming(cutInto(Buffer.from(text), sizes));
    expect(run.runs().map(({ data }) => data.toString())).toEqual(text.match(/[^\n]*\n|[^\n]+/g) ?? []);
  });
  await fc.assert(property, SEEDED);
});

test("prefixes are written as their names say", () => {
  const hex = (prefix) => prefixed([Buffer.from("ab"), Buffer.alloc(0)], prefix).toString("hex");
  expect(["u16be", "u32be", "u32le"].map(hex)).toEqual([
    "000261620000",
    "00000002616200000000",
    "02000000616200000000",
  ]);
  expect(() => prefixed([Buffer.alloc(65_536)], "u16be")).toThrow(/65536 bytes is too long.*u32be/);
});

test.each(["u16be", "u32be", "u32le"])("%s records come back as messages, however they arrive", async (prefix) => {
  const lists = fc.array(fc.uint8Array({ maxLength: 30 }), { minLength: 1 });
  const property = fc.asyncProperty(lists, pieceSizes(1, 20), async (records, sizes) => {
    const run = await openIntake({ framing: { length_prefix: prefix } });
    await run.feedResuming(cutInto(prefixed(records, prefix), sizes));
    expect(run.runs().map(({ data }) => data)).toEqual(records.map((record) => Buffer.from(record)));
    expect([run.ring.info.messages, run.counters]).toEqual([true, {}]);
  });
  await fc.assert(property, SEEDED);
});

test("damaged prefixes give records or a refusal, never a crash", async () => {
  const whole = prefixed(Array(40).fill(Buffer.alloc(30, 1)), "u32be");
  const property = fc.asyncProperty(damages, pieceSizes(20, 200), async (damage, sizes) => {
    const run = await openIntake({ framing: { length_prefix: "u32be" } });
    const data = damaged(whole, damage);
    const outcome = await run.feedResuming(cutInto(data, sizes)).catch((error) => error);
    if (outcome instanceof Error) expect(outcome.message).toMatch(/^at byte \d+ of the input, a u32be prefix/);
    else expect(data.length - run.payload().length).toBeLessThanOrEqual(4 * run.lengths().length);
  });
  await fc.assert(property, SEEDED);
});

test("a truncated prefixed record is kept without its prefix, and reported", async () => {
  const run = (await openIntake({ framing: { length_prefix: "u16be" } })).feed([Buffer.from("\0\x01a\0\x09bc")]).end();
  expect(run.runs().map(({ data }) => String(data))).toEqual(["a", "bc"]);
  expect(run.events).toMatchObject([
    { level: "warn", counter: "partial_records", message: expect.stringContaining("2 bytes") },
  ]);
});

test("a length past the limit is refused at once with its place, after the records before it", async () => {
  const run = (await openIntake({ framing: { length_prefix: "u32be" } })).feed([Buffer.from("\0\0\0\x01a\0\0")]);
  const rest = () => run.feed([Buffer.from("\0\x01bGET ")]);
  expect(rest).toThrow(/^at byte 10 of the input, a u32be prefix announces 1195725856 bytes.*16 MiB.*"framing"/);
  expect(String(run.end().payload())).toBe("ab");
});

test("a line may be as long as the limit, and no longer", async () => {
  const run = await openIntake({ framing: "lines" });
  const longest = Buffer.alloc(MAX_RECORD_BYTES, "x").fill("\n", MAX_RECORD_BYTES - 1);
  for (const piece of cutInto(longest, [1 << 16])) run.intake.bytes(piece, START_SECONDS, 0);
  expect(run.commit().lengths()).toEqual([MAX_RECORD_BYTES]);
  run.intake.bytes(Buffer.from("x"), START_SECONDS, 0);
  const tooLong = () => run.intake.bytes(longest, START_SECONDS, 0);
  expect(tooLong).toThrow(expect.objectContaining({ message: expect.stringMatching(/^at byte 16777216 .*a line/) }));
  expect(() => run.intake.bytes(Buffer.alloc(MAX_RECORD_BYTES + 1), START_SECONDS, 0)).toThrow(PermanentError);
});

test("a datagram that does not fit the framing is kept, and does not end the source", async () => {
  const run = await openIntake({ type: "udp", framing: { length_prefix: "u32be" } });
  run.feed([Buffer.from("junk!"), Buffer.from("\0\0\0\x01a\0\0\0\x01b")]);
  expect(run.runs().map(({ data, flags }) => [String(data), flags])).toEqual([
    ["junk!", 0],
    ["a", 0],
    ["b", 0],
  ]);
  expect(run.counters).toEqual({ malformed: 1 });
});

test("records of one datagram are flagged so, and none reaches across a gap", async () => {
  const run = (await openIntake({ type: "udp", framing: "lines" })).feed([Buffer.from("a\nb\nc")]);
  run.intake.gap(UNKNOWN);
  run.feed([Buffer.from("d\n")]);
  expect(run.taken.map(({ data, gap }) => gap?.reason ?? String(data))).toEqual(["a\n", "b\n", "c", "kernel", "d\n"]);
  expect(run.flagged(Flag.sameDatagram)).toEqual([1]);
});

test("irregular input is counted every time and logged once a minute", async () => {
  const run = await openIntake({ framing: { fixed: 4 } });
  for (const waitMs of [0, 59_000, 1000]) {
    await run.context.clock.advance(waitMs);
    run.feed([Buffer.from("abc")]).end();
  }
  expect([run.counters.partial_records, run.events.length]).toEqual([3, 2]);
});
