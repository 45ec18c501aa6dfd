// Each test has a network namespace of its own, whose interfaces lead nowhere.
import { execa } from "execa";
import { describe, test } from "vitest";
import { record } from "../sources/recording/support.js";
import { numbered } from "../support/datagrams.js";
import { needProgram, needRoot } from "../support/needs.js";
import { expectExact } from "../support/recordings.js";
import { start } from "../support/takeup.js";

const NETWORK = `
  ip link set lo up
  ip link add one type veth peer name two
  ip address add 192.0.2.1/24 dev one
  ip address add 2001:db8::1/64 dev one nodad
  ip link set one up
  ip link set two up
  exec "$@"`;

/** Starts a receiver for each of `routes`. `send` then adds a replay with a udp sink for each. */
async function isolated(context, env, count, routes) {
  needRoot(context);
  needProgram(context, "ip", "nsenter", "tc");
  const dir = await record(Array.from({ length: count }, (_, number) => ({ data: numbered(number) })));
  const each = (prefix, keysOf) => Object.fromEntries(routes.map((route, at) => [prefix + at, keysOf(route, at)]));
  const common = { type: "udp", process: "all", stop_after: `${count} records` };
  const sources = each("in", ({ receiver }, at) => ({ ...common, port: 5000 + at, ...receiver }));
  const sinks = each("files", (_, at) => ({ type: "file", from: `in${at}`, dir: `out${at}` }));
  const senders = each("udp", ({ sink }, at) => ({ type: "udp", from: "replay", port: 5000 + at, ...sink }));
  const run = await start({ sources, sinks }, { env, prefix: ["unshare", "--net", "sh", "-ec", NETWORK, "sh"] });
  return Object.assign(run, {
    inside: (line) => execa("nsenter", [`--net=/proc/${run.child.pid}/ns/net`, ...line.split(" ")]),
    send: () =>
      run.edit({
        sources: { ...sources, replay: { type: "recording", dir, process: "all" } },
        sinks: { ...sinks, ...senders },
      }),
    async expectAllReceived() {
      await run.exited;
      for (const at of routes.keys()) await expectExact(`${run.dir}/out${at}`, count);
    },
  });
}

describe.each([
  ["fast", {}],
  ["portable", { TAKEUP_PORTABLE: "1" }],
])("on the %s path", (_name, env) => {
  test("groups are reached on a named interface, and a missing route is waited for", async (context) => {
    const group = (address) => ({
      receiver: { address, interface: "one" },
      sink: { address, interface: "one", ttl: 0 },
    });
    const run = await isolated(context, env, 20, [
      group("239.1.1.1"),
      group("ff15::1"),
      { sink: { address: "203.0.113.5" } },
    ]);
    await run.send();
    await run.event("send.waiting");
    await run.inside("ip address add 203.0.113.5/32 dev lo");
    await run.event("send.resumed");
    await run.expectAllReceived();
  });
});

test("a full send buffer is waited for", async (context) => {
  const run = await isolated(context, {}, 6000, [{ sink: { address: "127.0.0.1" } }]);
  await run.inside("tc qdisc add dev lo root tbf rate 80mbit burst 32kb limit 64mb");
  await run.send();
  await run.expectAllReceived();
});
