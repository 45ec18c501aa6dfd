import { join } from "node:path";
import { expect, test } from "vitest";
import { fakeClock } from "../support/clock.js";
import { feed, openSink, planOne, reopen, testRing } from "../support/components.js";
import { numbered, numberedStream, numbersIn } from "../support/datagrams.js";
import { tempDir } from "../support/folders.js";
import { tcpServer } from "../support/peers.js";
import { until } from "../support/takeup.js";

const open = (ring, keys, overrides = {}) =>
  openSink(planOne({ sink: { type: "tcp", ...keys } }).sinks[0].settings, ring, overrides);
const socketPath = () => join(tempDir(), "out.sock");
const records = (from, count) => Array.from({ length: count }, (_, n) => numbered(from + n));

/** A sink in the middle of a write to a peer that does not read. */
async function stalled(ring, overrides = {}) {
  const server = await tcpServer({ path: socketPath(), paused: true });
  const run = await open(ring, { connect: server.url }, overrides);
  feed(ring, records(0, 1500));
  await until(() => run.cursor.position.bytes > run.cursor.committed.bytes);
  return { server, run, peer: await server.connection() };
}

test("records go out with their prefixes, but for one that is too long, which is counted", async () => {
  const [ring, server] = [testRing(), await tcpServer()];
  const run = await open(ring, { connect: server.url, length_prefix: "u16be" });
  feed(ring, [Buffer.from("a"), Buffer.alloc(65_536), Buffer.alloc(0), Buffer.from("bc")]);
  await run.finish();
  const peer = await server.connection();
  await peer.closed;
  expect(String(peer.received())).toBe("\0\x01a\0\0\0\x02bc");
  expect(ring.gaps).toMatchObject([{ reason: "oversize", records: 1, bytes: 65_536 }]);
});

test("records wait for a peer that is not there yet, and nothing is lost", async () => {
  const [ring, path] = [testRing(), socketPath()];
  const run = await open(ring, { connect: `unix://${path}` });
  feed(ring, records(0, 10));
  expect(await until(() => run.sink.details().trouble)).toMatch(/cannot connect/);
  const peer = await (await tcpServer({ path })).connection();
  await Promise.all([run.finish(), peer.closed]);
  expect(peer.received()).toEqual(numberedStream(10));
  expect([ring.gaps, run.sink.details()]).toEqual([[], {}]);
  expect(run.events.map(({ event }) => event)).toEqual(["send.waiting", "send.resumed"]);
});

test("a run that is told to stop does not wait for an absent peer", async () => {
  const ring = testRing();
  const run = await open(ring, { connect: `unix://${socketPath()}` }, { clock: fakeClock() });
  feed(ring, records(0, 1));
  await run.finish({ hurry: true });
  expect(run.cursor.committed.records).toBe(0);
});

test("after a break it goes on with a whole record that was never sent, and reports a gap", async () => {
  const ring = testRing();
  const { server, run, peer } = await stalled(ring);
  peer.socket.destroy();
  const second = await server.connection(1);
  second.socket.resume();
  await Promise.all([run.finish(), second.closed]);
  const numbers = numbersIn(second.received());
  expect(numbers[0]).toBeGreaterThan(0);
  expect(numbers).toEqual(Array.from({ length: 1500 - numbers[0] }, (_, n) => numbers[0] + n));
  expect(ring.gaps).toMatchObject([{ reason: "disconnected", records: null }]);
});

test("a write in progress stays intact through an overrun, and a stall shows as trouble", async () => {
  const [ring, clock] = [testRing({ capacityBytes: 2 << 20 }), fakeClock()];
  const { run, peer } = await stalled(ring, { clock });
  for (let from = 1500; from < 9000; from += 500) feed(ring, records(from, 500));
  await clock.advance(10_000);
  expect(run.sink.details().trouble).toMatch(/has not read for 10s/);
  peer.socket.resume();
  await Promise.all([run.finish(), peer.closed]);
  expect(ring.gaps).toMatchObject([{ reason: "overrun", records: 9000 - numbersIn(peer.received()).length }]);
});

test("a handover lets a slow peer finish the write, so that the successor goes on exactly", async () => {
  const ring = testRing();
  const { server, run, peer } = await stalled(ring, { clock: fakeClock() });
  const stopped = run.stop("handover");
  peer.socket.resume();
  await stopped;
  const successor = await open(ring, { connect: server.url });
  const second = await server.connection(1);
  second.socket.resume();
  await Promise.all([successor.finish(), peer.closed, second.closed]);
  expect(Buffer.concat([peer.received(), second.received()]).equals(numberedStream(1500))).toBe(true);
  expect(ring.gaps).toEqual([]);
});

test("the successor of a killed process repeats nothing, and reports a gap", async () => {
  const killed = testRing();
  const { server, run } = await stalled(killed);
  const sent = run.cursor.position.records;
  const ring = reopen(killed);
  const successor = await open(ring, { connect: server.url });
  const second = await server.connection(1);
  second.socket.resume();
  await Promise.all([successor.finish(), second.closed]);
  expect(numbersIn(second.received())[0]).toBe(sent);
  expect(ring.gaps).toMatchObject([{ reason: "disconnected" }]);
});
