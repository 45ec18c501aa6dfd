// Runs an exported batch script on a real one-node Slurm, and checks that two shards record every source exactly once,
// through a reload. As root, after `npm run build` and:
//   apt-get install slurmctld slurmd slurm-client munge iproute2
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { enterNamespaces } from "./namespaces.mjs";

enterNamespaces();

const CLI = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const SHARDS = ["0/2", "1/2"];
const FIRST_PORT = 5000;
const MOST_DATAGRAMS = 20_000;

const dir = mkdtempSync(join(tmpdir(), "takeup-slurm-"));
const recipeDir = join(dir, `it's 100% "$HOME"`);
const recipe = join(recipeDir, "channels.yaml");
const run = execa({ cwd: dir, env: { SLURM_CONF: join(dir, "slurm.conf") }, stdin: "ignore" });
const takeup = async (...words) => (await run(process.execPath, [CLI, ...words])).stdout;
const statuses = () =>
  Promise.all(SHARDS.map(async (shard) => JSON.parse(await takeup("status", recipe, "--shard", shard, "--json"))));

try {
  await startSlurm();
  await recordThroughReload();
  rmSync(dir, { recursive: true });
  process.exit(0);
} catch (error) {
  console.error(error, `\nThe logs are in ${dir}`);
  process.exit(1);
}

async function startSlurm() {
  await run("hostname", ["localhost"]);
  // Slurm resolves names only on a host that has some address besides 127.0.0.1.
  await run("ip", ["address", "add", "127.0.0.2/8", "dev", "lo"]);
  chmodSync(dir, 0o755);
  for (const folder of ["state", "spool"]) mkdirSync(join(dir, folder));
  writeFileSync(join(dir, "munge.key"), randomBytes(128), { mode: 0o400 });
  writeFileSync(
    join(dir, "slurm.conf"),
    `ClusterName=takeup
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=${dir}/munge.sock
StateSaveLocation=${dir}/state
SlurmdSpoolDir=${dir}/spool
SlurmctldPidFile=${dir}/slurmctld.pid
SlurmdPidFile=${dir}/slurmd.pid
SlurmctldLogFile=${dir}/slurmctld.log
SlurmdLogFile=${dir}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
`,
  );
  const files = { socket: "sock", "key-file": "key", "pid-file": "pid", "log-file": "log", "seed-file": "seed" };
  await run(
    "munged",
    Object.entries(files).map(([flag, ending]) => `--${flag}=${dir}/munge.${ending}`),
  );
  await run("slurmctld");
  await run("slurmd");
  await until("the node", async () => (await run("sinfo", ["--noheader", "--format=%T"])).stdout === "idle");
  console.log(`${(await run("sinfo", ["--version"])).stdout} is up`);
}

async function recordThroughReload() {
  mkdirSync(recipeDir);
  saveRecipe(6, "20KiB");
  writeFileSync(join(dir, "job.sh"), `${await takeup("export", "slurm", recipe, "--shards", "2")}\n`);
  const job = (await run("sbatch", ["--parsable", "job.sh"])).stdout;
  await until("both shards", async () => (await statuses()).every(({ ready }) => ready));
  const before = sharesOf(await statuses());

  const senders = [0, 1, 2, 3, 4, 5].map(send);
  await delay(2000);
  saveRecipe(8, "50KiB");
  await until("the reload", async () => (await statuses()).every(({ reload }) => reload.applied === 1));
  senders.push(send(6), send(7));
  await delay(2000);
  const sent = await Promise.all(senders.map((stop) => stop()));
  const after = sharesOf(await statuses());

  await run("scancel", [job]);
  await until("the end of the job", async () => (await run("squeue", ["--noheader"])).stdout === "");

  assert.deepEqual(
    after.flat().sort(),
    sent.map((_, channel) => `ch${channel}`),
    "each source is in one shard",
  );
  for (const [shard, share] of before.entries()) {
    assert(share.length > 0 && share.every((name) => after[shard].includes(name)), "the reload moved no source");
    console.log(`shard ${SHARDS[shard]}: ${share.join(" ")}, after the reload ${after[shard].join(" ")}`);
  }
  for (const [channel, datagrams] of sent.entries()) {
    const recording = join(recipeDir, `ch${channel}`);
    const { segments, gaps } = JSON.parse(await takeup("ls", recording, "--json"));
    const files = segments.map(({ path }) => join(recording, path));
    assert(
      files.every((file) => existsSync(file) && !file.endsWith(".part")),
      `scancel sealed ch${channel}`,
    );
    assert(
      Buffer.concat(files.map((file) => readFileSync(file))).equals(Buffer.concat(datagrams)),
      `ch${channel} is exact`,
    );
    assert.deepEqual(gaps, []);
    await takeup("verify", recording);
    console.log(`ch${channel}: ${datagrams.length} datagrams in ${segments.length} segments, exact`);
  }
}

function saveRecipe(channels, segmentSize) {
  const text = `version: 1
each:
  - for: { n: 0..${channels - 1}, port: ${FIRST_PORT}..${FIRST_PORT + channels - 1} }
    sources:
      ch\${n}: { type: udp, address: 127.0.0.1, port: "\${port}" }
    sinks:
      ch\${n}-files: { type: file, from: "ch\${n}", dir: "ch\${n}", rotate: { size: ${segmentSize} } }
`;
  writeFileSync(recipe, text);
}

function sharesOf(shards) {
  return shards.map(({ sources }) => sources.map(({ name }) => name));
}

/** Sends numbered datagrams to a channel. Returns a function that stops, and resolves to what was sent. */
function send(channel) {
  const socket = createSocket("udp4");
  const datagrams = [];
  let stopped = false;
  const sending = (async () => {
    while (!stopped && datagrams.length < MOST_DATAGRAMS) {
      const data = Buffer.from(`${channel} ${datagrams.length}\n`.padStart(200));
      await new Promise((resolve) => socket.send(data, FIRST_PORT + channel, "127.0.0.1", resolve));
      datagrams.push(data);
      await delay(2);
    }
    socket.close();
    return datagrams;
  })();
  return () => {
    stopped = true;
    return sending;
  };
}

async function until(what, check) {
  const deadline = Date.now() + 120_000;
  let cause;
  while (Date.now() < deadline) {
    try {
      if (await check()) return;
    } catch (error) {
      cause = error;
    }
    await delay(500);
  }
  throw new Error(`gave up waiting for ${what}`, { cause });
}
