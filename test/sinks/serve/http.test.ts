import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { feed } from "../../support/components.js";
import { numberedStream, numbersIn } from "../../support/datagrams.js";
import { until } from "../../support/takeup.js";
import { range, serve, WITH_KEYFRAMES } from "./served.js";

const listen = "http://127.0.0.1:0";

test.each([
  ["/", 45],
  ["/live.ts?start=latest-keyframe", 40],
  ["/?start=burst-keyframe&burst_min=2s&burst_max=10s", 20],
  ["/?burst_min=3+records", 42],
])("GET %s starts at record %i", async (target, expected) => {
  const served = await serve({ listen, backlog: "10s" }, { info: { ...WITH_KEYFRAMES, extension: ".ts" } });
  served.produce(45);
  const response = await fetch(new URL(target, served.address));
  expect(response.headers.get("content-type")).toBe("video/mp2t");
  feed(served.ring, [Buffer.alloc(0)]);
  await turn();
  served.produce(5);
  await served.finish();
  expect(numbersIn(Buffer.from(await response.arrayBuffer()), 100)).toEqual(range(expected, 50));
});

test("HEAD describes the stream and adds no client", async () => {
  const served = await serve({ listen });
  const response = await fetch(served.address, { method: "HEAD" });
  expect([response.status, response.headers.get("content-type")]).toEqual([200, "application/octet-stream"]);
  expect(served.events).toEqual([]);
});

test.each([
  ["start=soon", 'start: "soon" is not one of latest, next-keyframe'],
  ["start=constructor", "is not one of"],
  ["burst_min=lots", "burst_min: "],
  ["burst_max=5+samples", "the size of a sample is unknown"],
  ["burst_min=3s&burst_max=2s", "burst_min (3s) is more than burst_max (2s)"],
  ["start=latest&burst_min=2s", "start latest sends no burst"],
  ["strat=burst", '"strat" is not one of the parameters start, burst_min, burst_max'],
  ["start=burst&start=latest", "start is given more than once"],
])("the query %s gets a 400 that says why", async (query, why) => {
  const served = await serve({ listen });
  const response = await fetch(new URL(`/?${query}`, served.address));
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining(why)]);
  expect(await served.clients()).toEqual([]);
});

test("max_clients gives 503, and allow 403", async () => {
  const served = await serve({ listen, max_clients: 1 });
  await served.join({ request: "GET / HTTP/1.1\r\n\r\n" });
  expect((await fetch(served.address)).status).toBe(503);
  served.update({ allow: ["192.0.2.0/24"] });
  expect((await fetch(served.address)).status).toBe(403);
  expect(served.all("client.refused").map(({ reason }) => reason)).toEqual(["max-clients", "allow"]);
});

test.each([
  ["POST / HTTP/1.1\r\n\r\n", 405],
  ["hello\n", 400],
  ["GET / HTTP/1.1\r\nHost", 400],
  [`GET / HTTP/1.1\r\nCookie: ${"x".repeat(20_000)}`, 431],
])("bad request %# is answered with its status", async (request, status) => {
  const { socket, ended } = (await serve({ listen })).dial();
  socket.end(request);
  expect(String(await ended)).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
});

test("a request that does not come within 10 s gets a 408", async () => {
  const clock = fakeClock();
  const { socket, ended } = (await serve({ listen }, { clock })).dial();
  socket.write("GET / HT");
  await until(() => clock.timers > 0);
  await clock.advance(10_000);
  expect(String(await ended)).toMatch(/^HTTP\/1.1 408 /);
});

test("an HTTP/1.0 client that asks in pieces, talks on and half-closes gets the bare stream once", async () => {
  const served = await serve({ listen });
  const { socket, ended } = served.dial({ noDelay: true });
  for (const character of "GET / HTTP/1.0\r\n\r\n") await new Promise((sent) => socket.write(character, sent));
  socket.end("GET / HTTP/1.0\r\n\r\n");
  await served.event("client.added");
  served.produce(3);
  await served.finish();
  const response = await ended;
  expect(response.subarray(response.indexOf("\r\n\r\n") + 4)).toEqual(numberedStream(3, 100));
});

test("a stream that breaks off does not look complete", async () => {
  const served = await serve({ listen });
  const response = await fetch(served.address);
  await served.stop("abandon");
  await expect(response.arrayBuffer()).rejects.toThrow();
});
