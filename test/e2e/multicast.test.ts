// Each test has a network namespace of its own, with two interfaces that lead nowhere.
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { joinedSegments } from "../support/folders.js";
import { needProgram, needRoot } from "../support/needs.js";
import { start } from "../support/takeup.js";

const NETWORK = `
  ip link set lo up
  ip link add one type veth peer name two
  ip address add 192.0.2.1/24 dev one
  ip address add 192.0.2.9/24 dev one
  ip address add 198.51.100.1/24 dev two
  ip address add 2001:db8::1/64 dev one nodad
  ip link set one up
  ip link set two up
  ip route add 224.0.0.0/4 dev one
  exec "$@"`;

// With a TTL of 0 a datagram is looped back on its own interface and goes nowhere else.
const SENDER = `
  for (const { from, group, text } of JSON.parse(process.argv[1])) {
    const v6 = group.includes(":");
    const socket = (await import("node:dgram")).createSocket(v6 ? "udp6" : "udp4");
    await new Promise((resolve) => socket.bind(0, from, resolve));
    socket.setMulticastInterface(v6 ? "::%one" : from);
    socket.setMulticastTTL(0);
    await new Promise((resolve, reject) => socket.send(text, 5004, group, (error) => (error ? reject(error) : resolve())));
    socket.close();
  }`;

function recipeOf(sources) {
  const entries = Object.entries(sources);
  return {
    sources: Object.fromEntries(
      entries.map(([name, keys]) => [name, { type: "udp", port: 5004, process: "all", ...keys }]),
    ),
    sinks: Object.fromEntries(entries.map(([name]) => [`${name}-files`, { type: "file", from: name, dir: name }])),
  };
}

async function startIsolated(context, sources, env) {
  needRoot(context);
  needProgram(context, "ip", "nsenter");
  const run = await start(recipeOf(sources), { env, prefix: ["unshare", "--net", "sh", "-ec", NETWORK, "sh"] });
  expect((await run.event("ready")).failed).toEqual([]);
  const inside = [`--net=/proc/${run.child.pid}/ns/net`, process.execPath, "--input-type=module", "-e", SENDER];
  return Object.assign(run, {
    send: (...datagrams) => execa("nsenter", [...inside, JSON.stringify(datagrams)]),
    async recorded() {
      await run.stop();
      return Object.fromEntries(
        Object.keys(sources).map((name) => [name, String(joinedSegments(join(run.dir, name)))]),
      );
    },
  });
}

describe.each([
  ["fast", {}],
  ["portable", { TAKEUP_PORTABLE: "1" }],
])("on the %s path", (_name, env) => {
  test("two groups on one port each get only their own, with or without an interface", async (context) => {
    const sources = {
      a: { address: "239.1.1.1" },
      b: { address: "239.1.1.2", interface: "one" },
      c: { address: "ff15::1", interface: "one" },
      d: { address: "ff15::2", interface: "one" },
    };
    const run = await startIsolated(context, sources, env);
    await run.send(
      { from: "192.0.2.1", group: "239.1.1.1", text: "A" },
      { from: "192.0.2.1", group: "239.1.1.2", text: "B" },
      { from: "192.0.2.1", group: "192.0.2.1", text: "unicast" },
      { from: "2001:db8::1", group: "ff15::1", text: "C" },
      { from: "2001:db8::1", group: "ff15::2", text: "D" },
    );
    expect(await run.recorded()).toEqual({ a: "A", b: "B", c: "C", d: "D" });
  });

  test("senders, a list of interfaces, join and loop each choose what arrives", async (context) => {
    const sources = {
      specific: { address: "232.1.1.1", interface: "one", senders: ["192.0.2.9"] },
      both: { address: "239.1.1.2", interface: ["one", "two"] },
      unjoined: { address: "239.1.1.3", join: false },
      deaf: { address: "239.1.1.4", loop: false },
    };
    const run = await startIsolated(context, sources, env);
    await run.send(
      { from: "192.0.2.1", group: "232.1.1.1", text: "wrong" },
      { from: "192.0.2.9", group: "232.1.1.1", text: "right" },
      { from: "192.0.2.1", group: "239.1.1.2", text: "one " },
      { from: "198.51.100.1", group: "239.1.1.2", text: "two" },
      { from: "192.0.2.1", group: "239.1.1.3", text: "nobody joined" },
      { from: "192.0.2.1", group: "239.1.1.4", text: "from this host" },
    );
    expect(await run.recorded()).toEqual({ specific: "right", both: "one two", unjoined: "", deaf: "" });
  });
});

test("a reload changes the interface of a group, and an unknown interface is rolled back", async (context) => {
  const on = (name) => ({ tv: { address: "239.1.1.1", interface: name } });
  const run = await startIsolated(context, on("one"), {});
  const fromBoth = (text) =>
    run.send(
      { from: "192.0.2.1", group: "239.1.1.1", text },
      { from: "198.51.100.1", group: "239.1.1.1", text: text.toUpperCase() },
    );
  await fromBoth("a");
  await run.edit(recipeOf(on("two")));
  await fromBoth("b");
  const { reasons } = await run.edit(recipeOf(on("three")), "reload.rejected");
  expect(reasons[0]).toContain('no network interface "three"');
  await fromBoth("c");
  expect(await run.recorded()).toEqual({ tv: "aBC" });
});
