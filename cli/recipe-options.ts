import { type Command, InvalidArgumentError } from "commander";
import type { PlanOptions } from "../src/plan/load-plan.js";
import type { Shard } from "../src/plan/shard.js";

/** What commander makes of the flags below. */
export interface RecipeFlags {
  set?: Record<string, string>;
  shard?: Shard;
}

export const MOST_SHARDS = 10_000;

export function addSetOption(command: Command): Command {
  return command.option(
    "--set <NAME=VALUE>",
    "give ${NAME} a value, over the environment's (repeatable)",
    parseSetting,
  );
}

export function addShardOption(command: Command): Command {
  return command.option("--shard <I/N>", "take only share I of N of the sources, counting from 0", parseShard);
}

/** Adds `--set` and `--shard`. */
export function addRecipeOptions(command: Command): Command {
  return addShardOption(addSetOption(command));
}

export function planOptions({ set, shard }: RecipeFlags): PlanOptions {
  return { variables: set, shard };
}

function parseSetting(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([A-Za-z_]\w*)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("Write NAME=VALUE, such as PORT=5004.");
  return { ...earlier, [name]: value };
}

function parseShard(text: string): Shard {
  const [index = 0, count = 0] = /^\d+\/\d+$/.test(text) ? text.split("/").map(Number) : [];
  if (count < 1 || count > MOST_SHARDS)
    throw new InvalidArgumentError(`Write I/N, such as 0/4, with N from 1 to ${MOST_SHARDS}.`);
  if (index >= count) throw new InvalidArgumentError(`Shards count from 0: the last is ${count - 1}/${count}.`);
  return { index, count };
}
