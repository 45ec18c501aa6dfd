import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { fakeClock } from "../../support/clock.js";
import { numberedStream, numbersIn } from "../../support/datagrams.js";
import { smallDisk, tempDir } from "../../support/folders.js";
import { needRoot } from "../../support/needs.js";
import { makeFifo, range, readFifo, serve } from "./served.js";

const attach = ({ sink }, path, options = {}) => sink.command({ command: "attach", path, ...options });
const detach = ({ sink }, client, flush = false) => sink.command({ command: "detach", client, flush });

describe("attach", () => {
  test("makes a file, with a start of its own, that is whole once it is detached with flush", async () => {
    const served = await serve({ backlog: "1MB" }, { size: 10_000 });
    const path = join(served.dir, "clip");
    served.produce(10);
    const client = await attach(served, path, { start: "burst", burstMin: "4 records" });
    expect(client).toMatchObject({ id: "1", address: path, behind_bytes: 40_000 });
    served.produce(490);
    const detached = detach(served, path, true);
    served.produce(5);
    await served.event("client.removed");
    expect(numbersIn(readFileSync(path), 10_000)).toEqual(range(6, 500));
    expect(served.all("client.removed")).toMatchObject([{ reason: "removed", bytes_sent: 4_940_000 }]);
    expect(await detached).toMatchObject([{ id: "1" }]);
  });

  test("never overwrites, and says what is wrong", async () => {
    const served = await serve({ max_clients: 1 });
    const [kept, link, fresh] = ["kept", "link", "fresh"].map((name) => join(served.dir, name));
    writeFileSync(kept, "precious");
    symlinkSync(kept, link);
    for (const path of [kept, link, served.dir]) await expect(attach(served, path)).rejects.toThrow("is not a FIFO");
    await expect(attach(served, join(fresh, "x"))).rejects.toThrow(/cannot attach .*ENOENT/);
    await expect(attach(served, fresh, { burstMax: "much" })).rejects.toThrow("--burst-max: ");
    await served.join();
    await expect(attach(served, fresh)).rejects.toThrow("max_clients (1)");
    expect([readFileSync(kept, "utf8"), existsSync(fresh)]).toEqual(["precious", false]);
  });

  test("turns away a second client for the same FIFO, under any name", async () => {
    const served = await serve();
    const path = makeFifo(served.dir);
    symlinkSync(path, `${path}.link`);
    const reader = readFifo(path);
    const [first, second] = [attach(served, path), attach(served, `${path}.link`)];
    await expect(second).rejects.toThrow(`already attached, as client ${(await first).id}`);
    expect(served.all("client.removed")).toMatchObject([{ reason: "duplicate" }]);
    served.produce(3);
    expect(await served.numbersOf(reader)).toEqual([0, 1, 2]);
  });

  test("holds neither the event loop nor the thread pool for FIFOs that nobody reads", async () => {
    const served = await serve({}, { size: 10_000 });
    for (const index of range(0, 12)) {
      const path = makeFifo();
      if (index % 2) readFifo(path).socket.pause();
      await attach(served, path);
    }
    const reader = await served.join();
    served.produce(100);
    expect((await reader.has(1_000_000)).equals(numberedStream(100, 10_000))).toBe(true);
    await expect(readFile(join(tempDir(), "none"))).rejects.toThrow("ENOENT");
    expect((await served.clients()).filter(({ behind_bytes }) => behind_bytes > 0)).toHaveLength(12);
  });

  test("removes a FIFO whose reader has left", async () => {
    const served = await serve();
    const path = makeFifo(served.dir);
    const reader = readFifo(path);
    await attach(served, path);
    reader.socket.destroy();
    await reader.ended;
    served.produce(1);
    expect(await served.event("client.removed")).toMatchObject({ reason: "closed", address: path, bytes_sent: 0 });
  });

  test("reports a full disk", async (context) => {
    needRoot(context);
    const served = await serve({}, { size: 10_000 });
    await attach(served, join(smallDisk("64k"), "clip"));
    served.produce(20);
    const removed = await served.event("client.removed");
    expect(removed).toMatchObject({ reason: "error", message: expect.stringContaining("ENOSPC") });
  });
});

describe("detach", () => {
  test("removes one client by id or address, or all", async () => {
    const served = await serve({}, { clock: fakeClock() });
    const clients = [await served.join(), await served.join(), await served.join(), await served.join()];
    expect(await detach(served, "2")).toMatchObject([{ id: "2", flushing: false }]);
    await detach(served, `127.0.0.1:${clients[2].socket.localPort}`);
    await expect(detach(served, "2")).rejects.toThrow('no client "2"');
    expect(await detach(served)).toMatchObject([{ id: "1" }, { id: "4" }]);
    await Promise.all(clients.map(({ ended }) => ended));
    expect(served.all("client.removed").map(({ reason }) => reason)).toEqual(Array(4).fill("removed"));
  });

  test("with flush answers in time, and still sends a client all that there was", async () => {
    const clock = fakeClock();
    const served = await serve({ listen: "unix://s" }, { size: 10_000, clock });
    const [flushed, cut] = [await served.join({ reads: false }), await served.join({ reads: false })];
    served.produce(200);
    await detach(served, "2");
    const answer = detach(served, "1", true);
    served.produce(10);
    await clock.advance(3000);
    expect(await answer).toMatchObject([{ id: "1", flushing: true }]);
    for (const { socket } of [flushed, cut]) socket.resume();
    expect(numbersIn(await flushed.ended, 10_000)).toEqual(range(0, 200));
    expect((await cut.ended).length).toBeLessThan(2_000_000);
  });
});

test("a command for file sinks is refused", async () => {
  await expect((await serve()).sink.command({ command: "rotate" })).rejects.toThrow("for file sinks");
});
