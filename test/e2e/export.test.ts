import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { StatefulSet } from "kubernetes-models/apps/v1";
import { ConfigMap, Service } from "kubernetes-models/v1";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { slurmScript } from "../../src/deploy/slurm.js";
import { tempDir } from "../support/folders.js";
import { needProgram } from "../support/needs.js";
import { CLI, takeup, writeRecipe } from "../support/takeup.js";

const AWKWARD = `it's "50%h" $HOME $(id) \`id\` ; \\ é\r\n#SBATCH\n[Unit]`;
const RECIPE = {
  sources: { tv: { type: "udp", port: 5004 } },
  sinks: { archive: { type: "file", from: "tv", dir: "recordings" } },
};

function saved(recipe = RECIPE, folder = "recipes") {
  const dir = join(tempDir(), folder);
  mkdirSync(dir);
  return writeRecipe(join(dir, "Night TV.yaml"), recipe);
}

async function verifyUnit(text, env = {}) {
  const path = join(tempDir(), "takeup-test.service");
  writeFileSync(path, text);
  return execa("systemd-analyze", ["verify", "--man=no", path], { env, all: true, reject: false });
}

async function manifests(path, ...flags) {
  const { stdout, stderr } = await takeup(["export", "kubernetes", path, ...flags]);
  const [configMap, service, statefulSet] = parseAllDocuments(stdout, { version: "1.1" }).map((each) => each.toJS());
  return { configMap, service, statefulSet, container: statefulSet?.spec.template.spec.containers[0], stderr };
}

test("systemd accepts the unit without a remark", async (context) => {
  needProgram(context, "systemd-analyze");
  const { stdout, stderr } = await takeup(["export", "systemd", saved(), "--http", "80", "--user", "daemon"]);
  expect(stderr).toBe("");
  expect(stdout).toContain("/etc/systemd/system/takeup-night-tv.service");
  expect(stdout.split("\n")).toEqual(
    expect.arrayContaining([
      "ExecReload=/bin/kill -HUP $MAINPID",
      "KillMode=mixed",
      "User=daemon",
      "AmbientCapabilities=CAP_NET_BIND_SERVICE",
    ]),
  );
  expect(await verifyUnit(stdout)).toMatchObject({ all: "", exitCode: 0 });
});

test("systemd reads awkward paths and values back as they were", async (context) => {
  needProgram(context, "systemd-analyze");
  const path = saved(RECIPE, AWKWARD);
  const { stdout } = await takeup(["export", "systemd", path, "--set", `NOTE=${AWKWARD}`, "--shard", "1/2"]);
  const { all, exitCode } = await verifyUnit(stdout, { SYSTEMD_LOG_LEVEL: "debug" });
  expect(exitCode).toBe(0);
  // Its dump is in shell quoting, and from before it turns $$ into $.
  const [, dumped] = /Command Line: (.*--shard.*)/.exec(all);
  const words = dumped
    .match(/"(\\.|[^"\\])*"|\S+/g)
    .map((word) => word.replace(/\\([\\$`])/g, (all, c) => (c === "\\" ? all : c)));
  const read = words.map((word) => (word.startsWith('"') ? JSON.parse(word) : word));
  const expected = [process.execPath, CLI, "run", path, "--set", `NOTE=${AWKWARD}`, "--shard", "1/2"];
  expect(read).toEqual(expected.map((word) => word.split("$").join("$$")));
});

test("the manifests pass the Kubernetes schemas, and run one shard a pod", async () => {
  const { configMap, service, statefulSet, container } = await manifests(saved(), "--shards", "3", "--host-network");
  new ConfigMap(configMap).validate();
  new Service(service).validate();
  const model = new StatefulSet(statefulSet);
  model.validate();
  expect(statefulSet.spec.replicas).toBe(3);
  expect(container.args.join(" ")).toBe("run /data/recipe.yaml --shard $(POD_INDEX)/3 --http 0.0.0.0:9464 --log json");
  expect(container.env[1].valueFrom.secretKeyRef).toEqual({ name: "takeup-night-tv-token", key: "token" });
  expect([container.livenessProbe.httpGet.path, container.readinessProbe.httpGet.path]).toEqual(["/livez", "/readyz"]);
});

test.each([
  ["plain", `  # "quotes" 50% $(X) yes\n---\n`],
  ["with tabs and trailing blanks", "#\ta \r\n\n\n"],
  ["with a line separator", "# a\u2028b\n"],
])("the ConfigMap holds a recipe's text: %s", async (_kind, start) => {
  const text = `${start}version: 1\nsources: { tv: { type: udp, port: 5004 } }\nsinks: { a: { type: file, from: tv, dir: a } }`;
  const { configMap, container } = await manifests(saved(text), "--set", "NOTE=$(POD_INDEX) $$");
  const held = configMap.data?.["recipe.yaml"] ?? Buffer.from(configMap.binaryData["recipe.yaml"], "base64").toString();
  expect(held).toBe(text);
  expect(container.args).toContain("NOTE=$$(POD_INDEX) $$$$");
});

test("every folder of the recipe is on the pod's volume", async () => {
  const sink = (dir, more = {}) => ({ type: "file", from: "tv", dir, ...more });
  const sinks = {
    a: sink("relative"),
    b: sink("/var/lib/takeup/b", { space: { when_full: "spill", spill_to: ["../spare/b"] } }),
    c: sink("/mnt/raid/c", { require_mount: "/mnt/raid" }),
  };
  const { container } = await manifests(saved({ ...RECIPE, sinks }));
  const mounts = container.volumeMounts.filter(({ name }) => name === "data").map(({ mountPath }) => mountPath);
  expect(mounts).toEqual(["/data", "/mnt", "/mnt/raid", "/spare", "/var/lib/takeup"]);
  const { stderr } = await manifests(saved({ ...RECIPE, sinks: { a: sink("/usr/bin/a") } }));
  expect(stderr).toContain("where a pod's volume cannot be mounted");
});

test("says what the deployment will lack, and writes out no secret of the environment", async () => {
  const path = saved({
    sources: { tv: { type: "udp", address: "239.1.1.1", port: 5004 } },
    sinks: { pipe: { type: "stdout", from: "tv" }, up: { type: "exec", from: "tv", command: ["upload", "${KEY}"] } },
  });
  const { stdout, stderr } = await takeup(["export", "kubernetes", path, "--shards", "2"], { env: { KEY: "hush" } });
  expect(stdout + stderr).not.toContain("hush");
  for (const words of ["standard output", "1 of the 2 shards", "runs upload", "--host-network", "KEY comes from"]) {
    expect(stderr).toContain(words);
  }
});

test("the batch script gives each task its shard, and awkward words as they were", async (context) => {
  needProgram(context, "bash");
  const dir = tempDir();
  writeFileSync(join(dir, "srun"), '#!/bin/sh\nwhile [ "${1#--}" != "$1" ]; do shift; done\nexec "$@"\n', {
    mode: 0o755,
  });
  const deployment = { name: "tv", plan: { recipe: `/${AWKWARD}`, sources: [] }, variables: { NOTE: AWKWARD } };
  const command = [process.execPath, "-p", "JSON.stringify(process.argv.slice(1))"];
  const { text } = slurmScript(deployment, { command, shards: 4 });
  expect(text.match(/^#SBATCH.*/gm)).toHaveLength(5);
  const env = { PATH: `${dir}:${process.env.PATH}`, SLURM_PROCID: "2", SLURM_NTASKS: "4" };
  const { stdout } = await execa("bash", ["-c", text], { env });
  expect(JSON.parse(stdout)).toEqual(["run", `/${AWKWARD}`, "--set", `NOTE=${AWKWARD}`, "--shard", "2/4"]);
});

test.each([
  [["slurm", "--shards", "0"], "from 1 to"],
  [["slurm", "--name", "a b"], "lower-case letters"],
  [["systemd", "--user", "a\nb"], "--user"],
  [["systemd", "--http", "everywhere"], "PORT or HOST:PORT"],
  [["kubernetes", "--storage", "100GiB"], "500Gi"],
])("refuses export %j", async (words, hint) => {
  expect(await takeup(["export", ...words, saved()])).toMatchObject({
    exitCode: 2,
    stdout: "",
    stderr: expect.stringContaining(hint),
  });
});
