import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { smallDisk, tempDir } from "../support/folders.js";
import { needLinux, needProgram, needRoot } from "../support/needs.js";
import { CLI, start, takeup, writeRecipe } from "../support/takeup.js";

const MIB = 2 ** 20;
const UDP = { type: "udp", address: "127.0.0.1", port: 0 };
const files = (dir, more = {}) => ({ type: "file", from: "tv", dir, ...more });
const recording = (sink, source = {}) => ({ sources: { tv: { ...UDP, ...source } }, sinks: { archive: sink } });
/** Root without the capabilities that let it ignore permissions and limits. */
const UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"];

async function doctor(recipe, { dir = tempDir(), prefix = [], env = {} } = {}) {
  const path = recipe ? writeRecipe(join(dir, "recipe.yaml"), recipe) : join(dir, "recipe.yaml");
  const [program, ...words] = [...prefix, process.execPath, CLI, "doctor", path, "--json"];
  const { stdout, stderr, exitCode } = await execa(program, words, { env, reject: false });
  expect(stderr).toBe("");
  const { findings, ...verdict } = JSON.parse(stdout);
  expect(exitCode).toBe(verdict.ok ? 0 : 1);
  for (const finding of findings) expect(Boolean(finding.remedy), finding.message).toBe(finding.result !== "ok");
  const find = (check, name = "archive") => findings.find((each) => each.check === check && each.names.includes(name));
  return { ...verdict, find };
}

const said = (result, words) => ({ result, message: expect.stringContaining(words) });

test("passes a sound recipe in plain words, and changes nothing", async () => {
  const dir = tempDir();
  const path = writeRecipe(join(dir, "recipe.yaml"), recording(files("a/b")));
  const { stdout, exitCode } = await takeup(["doctor", path]);
  expect(exitCode).toBe(0);
  expect(stdout).toMatch(/^ok +disk +archive: .* free of .*unknown without each source's rate$/m);
  expect(stdout).toMatch(/Nothing found that stops this recipe: 0 failures/);
  expect(readdirSync(dir)).toEqual(["recipe.yaml"]);
});

test("gives each disk's mount, free space and time until full", async (context) => {
  needRoot(context);
  const [shared, kept, tiny, full] = ["8m", "8m", "1m", "1m"].map(smallDisk);
  writeFileSync(join(full, "other"), Buffer.alloc(MIB));
  const sinks = {
    a: files(join(shared, "a")),
    b: files(join(shared, "b"), { space: { min_free: "2MiB" } }),
    kept: files(kept, { rotate: { size: "1MiB" }, keep: { files: 4 } }),
    tiny: files(tiny, { space: { min_free: "2MiB" } }),
    full: files(full),
  };
  const { find } = await doctor({ sources: { tv: { ...UDP, rate: "1KiB/s" } }, sinks });
  expect(find("disk", "a")).toMatchObject({
    result: "warn",
    names: ["a", "b"],
    disk: { mount: shared, size_bytes: 8 * MIB, free_bytes: 8 * MIB, full_in_seconds: 3072 },
  });
  expect(find("disk", "kept")).toMatchObject({ ...said("ok", "retention"), disk: { full_in_seconds: null } });
  expect(find("disk", "tiny")).toMatchObject(said("fail", "no write can ever fit"));
  expect(find("disk", "full")).toMatchObject(said("fail", "it is full"));
});

test.for([
  ["is missing", undefined, "kernel"],
  ["hangs", () => "exec /bin/sleep 1000", "kernel"],
  ["prints nonsense", () => "echo; echo what", "kernel"],
  ["names a device with a number in it", (mount) => `echo head; echo "my 2 disks 8192 0 8192 0% ${mount}"`, "kernel"],
  ["names another mount", () => 'echo head; echo "/dev/a 8192 0 8192 0% /"', "kernel"],
  ["swaps two columns", (mount) => `echo head; echo "tmpfs 8192 8192 0 0% ${mount}"`, "both"],
  ["counts in other blocks", (mount) => `echo head; echo "tmpfs 16384 0 16384 0% ${mount}"`, "neither"],
])("when df %s, the answer is right or unknown", async ([_case, script, believed], context) => {
  needRoot(context);
  const [mount, bin] = [smallDisk("8m"), tempDir()];
  if (script) writeFileSync(join(bin, "df"), `#!/bin/sh\n${script(mount)}\n`, { mode: 0o755 });
  const { ok, find } = await doctor(recording(files(mount)), { env: { PATH: bin } });
  expect(ok).toBe(true);
  const right = {
    mount: believed === "both" ? mount : null,
    size_bytes: 8 * MIB,
    free_bytes: 8 * MIB,
    full_in_seconds: null,
  };
  expect(find("disk").disk).toEqual(believed === "neither" ? undefined : right);
  expect(find("disk").result).toBe(believed === "neither" ? "unknown" : "ok");
});

test("finds folders that cannot be written, and shares that are not mounted", async (context) => {
  needRoot(context);
  needProgram(context, "setpriv");
  const [locked, hidden, readOnly, mounted, bare] = [tempDir(), tempDir(), smallDisk("1m"), smallDisk("1m"), tempDir()];
  chmodSync(locked, 0o555);
  chmodSync(hidden, 0o000);
  execFileSync("mount", ["-o", "remount,ro", readOnly]);
  const sinks = {
    locked: files(join(locked, "a")),
    hidden: files(join(hidden, "a")),
    readOnly: files(readOnly),
    onFile: files("recipe.yaml/a"),
    mounted: files(join(mounted, "a"), { require_mount: mounted }),
    bare: files(join(bare, "a"), { require_mount: bare }),
  };
  const { find } = await doctor({ sources: { tv: UDP }, sinks }, { prefix: UNPRIVILEGED });
  expect(find("permissions", "locked")).toMatchObject(said("fail", `may not write to ${locked}`));
  expect(find("permissions", "hidden")).toMatchObject(said("fail", hidden));
  expect(find("permissions", "readOnly")).toMatchObject(said("fail", "read-only"));
  expect(find("permissions", "onFile")).toMatchObject(said("fail", "is not a folder"));
  expect(find("mount", "mounted").result).toBe("ok");
  expect(find("mount", "bare")).toMatchObject(said("fail", bare));
});

test("a port is in use when another program has it, but not when the recipe's own run does", async (context) => {
  needLinux(context);
  const dir = tempDir();
  const [udp, tcp, unix] = [createSocket("udp4"), createServer(), createServer()];
  const bound = [udp.bind(0, "127.0.0.1"), tcp.listen(0, "127.0.0.1"), unix.listen(join(dir, "live.sock"))];
  await Promise.all(bound.map((each) => once(each, "listening")));
  const recipeOn = (udpPort, tcpPort) => ({
    sources: { tv: { ...UDP, port: udpPort } },
    sinks: {
      tcp: { type: "serve", from: "tv", listen: `tcp://127.0.0.1:${tcpPort}` },
      unix: { type: "serve", from: "tv", listen: "unix://live.sock" },
    },
  });
  const ports = ({ find }) => ["tv", "tcp", "unix"].map((name) => find("port", name));
  const busy = await doctor(recipeOn(udp.address().port, tcp.address().port), { dir }).finally(() =>
    Promise.all(bound.map((each) => once(each.close(), "close"))),
  );
  expect(ports(busy)).toMatchObject([said("fail", "in use"), said("fail", "in use"), said("fail", "another program")]);

  const run = await start(recipeOn(0, 0), { dir, args: ["--no-watch"] });
  const own = await doctor(recipeOn(await run.port("tv"), await run.port("tcp")), { dir });
  expect(own).toMatchObject({ ok: true, running: true });
  expect(ports(own)).toMatchObject(Array(3).fill(said("ok", "held by the run of this recipe")));
});

test("finds missing interfaces, routes and addresses, and privileged ports", async (context) => {
  needRoot(context);
  needProgram(context, "ip", "setpriv");
  const setUp = 'ip link set lo up && ip link add dark0 type veth peer name dark1 && exec "$@"';
  const prefix = ["unshare", "--net", "sh", "-c", setUp, "sh", ...UNPRIVILEGED];
  const sources = {
    tv: { ...UDP, address: "239.1.1.1", port: 5001, interface: "lo" },
    gone: { ...UDP, address: "239.1.1.2", port: 5002, interface: "eth9" },
    down: { ...UDP, address: "239.1.1.3", port: 5003, interface: "dark0" },
    unrouted: { ...UDP, address: "239.1.1.4", port: 5004 },
    foreign: { ...UDP, address: "192.0.2.1", port: 5005 },
    low: { ...UDP, port: 80 },
  };
  const sinks = Object.fromEntries(Object.keys(sources).map((from) => [`${from}-files`, files(from, { from })]));
  const { find } = await doctor({ sources, sinks }, { prefix });
  expect([find("interface", "tv").result, find("port", "tv").result]).toEqual(["ok", "ok"]);
  expect(find("interface", "gone")).toMatchObject({ result: "fail", remedy: expect.stringContaining("(lo)") });
  expect(find("interface", "down")).toMatchObject(said("warn", "is down"));
  expect(find("interface", "unrouted")).toMatchObject(said("fail", "no route"));
  expect(find("port", "foreign")).toMatchObject(said("fail", "not an address of this host"));
  expect(find("port", "low")).toMatchObject(said("fail", "privileged"));
});

test("gives the socket buffer that this user really gets", async (context) => {
  needRoot(context);
  needProgram(context, "setpriv");
  const limit = Number(readFileSync("/proc/sys/net/core/rmem_max", "utf8"));
  const recipe = recording(files("a"), { socket_buffer: limit + MIB });
  for (const env of [{}, { TAKEUP_PORTABLE: "1" }]) {
    const { find } = await doctor(recipe, { prefix: UNPRIVILEGED, env });
    const remedy = expect.stringContaining(`sysctl -w net.core.rmem_max=${limit + MIB}`);
    expect(find("socket_buffer", "tv")).toMatchObject({ result: "warn", remedy });
  }
  const { find } = await doctor(recording(files("a"), { socket_buffer: "128KiB", rate: "1MiB/s" }));
  expect(find("socket_buffer", "tv")).toMatchObject(said("warn", "128 KiB, which lasts about 125ms"));
});

test("finds missing inputs and programs, and runs none", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "input.bin"), "data");
  writeFileSync(join(dir, "good.sh"), "#!/bin/sh\n: >ran\n", { mode: 0o755 });
  writeFileSync(join(dir, "plain.sh"), "#!/bin/sh\n");
  const sources = {
    tv: { type: "file", path: "*.bin" },
    nofile: { type: "file", path: "missing.bin" },
    norecording: { type: "recording", dir: "nowhere" },
    good: { type: "exec", command: ["./good.sh"] },
    plain: { type: "exec", command: ["./plain.sh"] },
  };
  const sinks = Object.fromEntries(Object.keys(sources).map((from) => [`${from}-files`, files(from, { from })]));
  sinks.archive = files("archive", { on_sealed: { command: ["no-such-uploader"] } });
  const { find } = await doctor({ sources, sinks }, { dir });
  expect([find("input", "tv").result, find("program", "good").result]).toEqual(["ok", "ok"]);
  expect(find("input", "nofile")).toMatchObject(said("fail", "missing.bin"));
  expect(find("input", "norecording")).toMatchObject(said("fail", "not a recording"));
  expect(find("program", "plain")).toMatchObject({ result: "fail", remedy: expect.stringContaining("chmod +x") });
  expect(find("program")).toMatchObject(said("fail", "no-such-uploader is not on the PATH"));
  expect(readdirSync(dir)).not.toContain("ran");
});
