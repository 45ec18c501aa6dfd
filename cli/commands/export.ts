import { userInfo } from "node:os";
import { type Command, InvalidArgumentError, Option } from "commander";
import { type Deployment, deploymentName, type Exported, environmentWarnings } from "../../src/deploy/deployment.js";
import { type KubernetesOptions, kubernetesManifests } from "../../src/deploy/kubernetes.js";
import { POD_RECIPE } from "../../src/deploy/pod-mounts.js";
import { slurmScript } from "../../src/deploy/slurm.js";
import { systemdUnit } from "../../src/deploy/systemd.js";
import { parseHttpAddress } from "../../src/observe/http-access.js";
import { planFromText, readRecipeText } from "../../src/plan/load-plan.js";
import { isLoopback } from "../../src/recipe/addresses.js";
import { packageFile } from "../../src/system/package-file.js";
import { printable } from "../../src/system/printable.js";
import { addSetOption, addShardOption, MOST_SHARDS, planOptions, type RecipeFlags } from "../recipe-options.js";

interface Flags extends RecipeFlags {
  name?: string;
}

/** By full paths, as a scheduler has no PATH of ours. */
const THIS_TAKEUP = [process.execPath, packageFile("dist/cli/main.js")];

export function register(program: Command): void {
  const parent = program.command("export").description("print deployment files for systemd, Kubernetes or Slurm");
  const target = (name: string, description: string) =>
    addSetOption(parent.command(name).description(description).argument("<recipe>")).option(
      "--name <name>",
      "what to call it (default: takeup- and the recipe's file name)",
    );
  const shards = () =>
    new Option("--shards <N>", "how many runners share the sources").default(1).argParser(parseShardCount);

  addShardOption(target("systemd", "print a service unit"))
    .option("--user <name>", "who runs it (default: you)")
    .option("--http <address>", "serve metrics, health and the page there")
    .action(exportSystemd);
  target("kubernetes", "print a StatefulSet with its ConfigMap and Service")
    .addOption(shards())
    .option("--image <image>", "the image built from takeup's Dockerfile", `takeup:${program.version()}`)
    .option("--storage <size>", "the size of each pod's volume", "100Gi")
    .option("--storage-class <name>", "the volumes' class (default: the cluster's)")
    .option("--host-network", "use the node's network, as multicast needs", false)
    .action(exportKubernetes);
  target("slurm", "print a batch script with one shard a task").addOption(shards()).action(exportSlurm);
}

async function exportSystemd(path: string, flags: Flags & { user?: string; http?: string }): Promise<void> {
  const { text, deployment } = await load(path, flags);
  const { http, user = userInfo().username } = flags;
  const shard = flags.shard && `${flags.shard.index}/${flags.shard.count}`;
  const file = `/etc/takeup/${deployment.name}.env`;
  const needsToken = http !== undefined && !isLoopback(parseHttpAddress(http).host);
  print(systemdUnit(deployment, { command: THIS_TAKEUP, user, http, shard }), [
    ...environmentWarnings(text, deployment, file),
    ...(needsToken ? [`--http ${http} needs a token: put TAKEUP_HTTP_TOKEN in ${file}`] : []),
  ]);
}

async function exportKubernetes(path: string, flags: Flags & Omit<KubernetesOptions, "recipeText">): Promise<void> {
  const { text, deployment } = await load(path, flags);
  const { plan } = planFromText(text, POD_RECIPE, planOptions(flags));
  print(
    kubernetesManifests({ ...deployment, plan }, { ...flags, recipeText: text }),
    environmentWarnings(text, deployment, `the Secret ${deployment.name}-env`),
  );
}

async function exportSlurm(path: string, flags: Flags & { shards: number }): Promise<void> {
  const { deployment } = await load(path, flags);
  print(slurmScript(deployment, { command: THIS_TAKEUP, shards: flags.shards }));
}

async function load(path: string, flags: Flags): Promise<{ text: string; deployment: Deployment }> {
  const text = await readRecipeText(path);
  const { plan } = planFromText(text, path, planOptions(flags));
  return { text, deployment: { name: deploymentName(path, flags.name), plan, variables: flags.set ?? {} } };
}

function print({ text, warnings }: Exported, moreWarnings: string[] = []): void {
  process.stdout.write(text);
  for (const warning of [...warnings, ...moreWarnings]) process.stderr.write(`warning: ${printable(warning)}\n`);
}

function parseShardCount(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MOST_SHARDS) return Number(text);
  throw new InvalidArgumentError(`Write a number from 1 to ${MOST_SHARDS}.`);
}
