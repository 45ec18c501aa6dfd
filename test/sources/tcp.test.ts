import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { fakeClock } from "../support/clock.js";
import { planOne, runSource } from "../support/components.js";
import { tempDir } from "../support/folders.js";
import { tcpServer } from "../support/peers.js";
import { until } from "../support/takeup.js";

const run = (keys, overrides = {}) => runSource(planOne({ source: { type: "tcp", ...keys } }), overrides);
const story = ({ taken }) => taken.map(({ data, gap }) => gap?.reason ?? String(data));

async function listening(keys = {}, overrides = {}) {
  const source = run({ listen: "tcp://127.0.0.1:0", framing: "lines", ...keys }, overrides);
  const { port } = new URL(await source.ready);
  const peer = async () => {
    const socket = connect(Number(port), "127.0.0.1").on("error", () => {});
    onTestFinished(() => void socket.destroy());
    await once(socket.resume(), "connect");
    return socket;
  };
  return { source, peer };
}

test("a server's stream is read to its end, over a Unix socket too", async () => {
  const server = await tcpServer({ path: join(tempDir(), "in.sock") });
  const source = run({ connect: server.url, framing: { fixed: 2 } });
  (await server.connection()).socket.end("abcde");
  await source.done;
  expect([String(source.payload()), source.counters]).toEqual(["abcde", { partial_records: 1 }]);
});

test("an absent server fails the attempt, but does not hold up the start", async () => {
  const source = run({ connect: `unix://${join(tempDir(), "absent.sock")}` });
  await expect(source.done).rejects.toThrow(/^cannot connect to unix:.*absent.sock: there is no such socket/);
  await source.ready;
});

test("a reset fails the attempt and keeps the partial record", async () => {
  const server = await tcpServer();
  const source = run({ connect: server.url, framing: "lines" });
  const { socket } = await server.connection();
  socket.write("a\nb");
  await until(() => source.taken.length > 0);
  socket.resetAndDestroy();
  await expect(source.done).rejects.toThrow(`${server.url}: read ECONNRESET`);
  expect(story(source)).toEqual(["a\n", "b"]);
});

test("what has arrived when the source stops is taken in", async () => {
  const server = await tcpServer({ path: join(tempDir(), "in.sock") });
  const source = run({ connect: server.url });
  const { socket } = await server.connection();
  await until(() => source.events.length > 0);
  socket.write("last words");
  await source.stop();
  expect(String(source.payload())).toBe("last words");
});

test("peers take turns, with a gap between those that send something", async () => {
  const { source, peer } = await listening();
  const first = await peer();
  (await peer()).end();
  (await peer()).end("second\n");
  first.end("first\nhalf");
  await until(() => source.taken.length === 4);
  await source.stop();
  expect(story(source)).toEqual(["first\n", "half", "disconnected", "second\n"]);
});

test("with restart: never, the first peer that sends is the only one", async () => {
  const { source, peer } = await listening({ restart: { policy: "never" } });
  (await peer()).end();
  (await peer()).end("all\n");
  await source.done;
  expect(story(source)).toEqual(["all\n"]);
});

test("a silent peer, or one that breaks the framing, makes way for the next", async () => {
  const clock = fakeClock();
  const { source, peer } = await listening({ idle_timeout: "5s", framing: { length_prefix: "u32be" } }, { clock });
  const silent = await peer();
  (await peer()).write("junk");
  (await peer()).end("\0\0\0\x02ok");
  await until(() => clock.timers > 0);
  await clock.advance(5000);
  await until(() => silent.destroyed && source.taken.length === 2);
  expect(story(source)).toEqual(["disconnected", "ok"]);
  const warnings = source.events.filter(({ level }) => level === "warn").map(({ message }) => message);
  expect(warnings).toEqual([expect.stringMatching(/sent nothing for 5s/), expect.stringMatching(/at byte 0 /)]);
});
