import type { Plan } from "./plan.js";

/** One of `count` runners. `index` starts at 0. */
export interface Shard {
  index: number;
  count: number;
}

/** This runner's share of the sources. It may be empty. */
export function shardOf(plan: Plan, { index, count }: Shard): Plan {
  return { ...plan, sources: plan.sources.filter(({ process }) => shardIndex(process, count) === index) };
}

/**
 * Depends on nothing but the process's name, so an edit moves no other source. Runners of different versions must
 * agree, so this must never change. It is Lamping and Veach's jump consistent hash: one more runner takes a share from
 * each of the others, and nothing else moves.
 */
export function shardIndex(process: string, count: number): number {
  let state = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(process)) state = BigInt.asUintN(64, (state ^ BigInt(byte)) * 0x100000001b3n);
  let index = 0;
  for (let next = 0; next < count; ) {
    index = next;
    state = BigInt.asUintN(64, state * 2862933555777941757n + 1n);
    next = Math.floor(((index + 1) * 2 ** 31) / (Number(state >> 33n) + 1));
  }
  return index;
}
