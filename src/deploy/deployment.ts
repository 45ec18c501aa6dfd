// What the three kinds of deployment file have in common.
import { basename, extname } from "node:path";
import type { Plan } from "../plan/plan.js";
import { shardIndex } from "../plan/shard.js";
import { UsageError } from "../system/errors.js";

export interface Deployment {
  /** Of the unit, the StatefulSet or the job. */
  name: string;
  plan: Plan;
  /** What `--set` gave. Values from the environment may be secret, and are never written out. */
  variables: Record<string, string>;
}

export interface Exported {
  text: string;
  /** What the file cannot provide, one sentence each. */
  warnings: string[];
}

/** Kubernetes, the strictest of the three, adds 11 characters to it for a label of at most 63. */
const LONGEST_NAME = 52;
const NAME = /^[a-z]([a-z0-9-]*[a-z0-9])?$/;

/** The name asked for, or else one made from the recipe's file name. */
export function deploymentName(recipePath: string, asked: string | undefined): string {
  if (asked === undefined) {
    const words =
      basename(recipePath, extname(recipePath))
        .toLowerCase()
        .match(/[a-z0-9]+/g) ?? [];
    const name = [...(words[0] === "takeup" ? [] : ["takeup"]), ...words].join("-");
    return name.slice(0, LONGEST_NAME).replace(/-$/, "");
  }
  if (NAME.test(asked) && asked.length <= LONGEST_NAME) return asked;
  throw new UsageError(
    `--name ${JSON.stringify(asked)}: use at most ${LONGEST_NAME} lower-case letters, digits and hyphens, ` +
      "starting with a letter, such as takeup-tv",
  );
}

/** The arguments of `takeup` that run the recipe. */
export function runArguments({ plan, variables }: Deployment): string[] {
  return ["run", plan.recipe, ...Object.entries(variables).flatMap(([name, value]) => ["--set", `${name}=${value}`])];
}

/** A scheduler starts takeup with no pipe at either end, and no inherited socket. */
export function unattendedWarnings({ sources }: Plan): string[] {
  return sources.flatMap(({ name, settings, sinks }) => [
    ...(settings.type === "stdin" ? [`source "${name}" reads standard input, which will be empty`] : []),
    ...(settings.type === "udp" && settings.fd !== undefined
      ? [`source "${name}" needs descriptor ${settings.fd}, which this file does not pass: give it a port`]
      : []),
    ...sinks
      .filter((sink) => sink.settings.type === "stdout")
      .map((sink) => `sink "${sink.name}" writes to standard output, so its data will end up in the log`),
  ]);
}

export function emptyShardWarnings({ sources }: Plan, shards: number): string[] {
  const used = new Set(sources.map(({ process }) => shardIndex(process, shards))).size;
  if (used === shards) return [];
  return [
    `the sources fall into only ${used} of the ${shards} shards: see each one's share with takeup plan --shard I/${shards}`,
  ];
}

/** For a recipe that is valid here only thanks to variables of this shell, which the deployment will not have. */
export function environmentWarnings(text: string, { variables }: Deployment, place: string): string[] {
  const names = new Set(text.match(/(?<=(?<!\$)\$\{)\w+/g));
  return [...names]
    .filter((name) => !Object.hasOwn(variables, name) && Object.hasOwn(process.env, name))
    .map((name) => `${name} comes from your environment and is not written out: put it in ${place}, or use --set`);
}

/** `\x0a` for each byte of the UTF-8, which both bash and systemd read. */
export function byteEscapes(text: string): string {
  return Buffer.from(text).toString("hex").replace(/../g, "\\x$&");
}
