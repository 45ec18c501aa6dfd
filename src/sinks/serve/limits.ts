import type { ServeSinkSettings } from "../../recipe/settings.js";
import { later, type Position } from "../../stream/stream.js";
import { atMostBack, type Place, recoveryPlace, type Window } from "./positions.js";

/** The `slow` settings as places in the stream. */
export interface Limits {
  readonly recover: ServeSinkSettings["slow"]["recover"];
  /** The oldest positions within `soft_max` and `max`. */
  readonly soft: Position;
  readonly hard: Position;
  readonly bufferBytes: number;
}

export interface Verdict {
  skipTo?: Place;
  /** Why the client must go. */
  tooSlow?: string;
}

export function limitsOf(window: Window, slow: ServeSinkSettings["slow"], bufferBytes: number): Limits {
  return {
    recover: slow.recover,
    soft: slow.soft_max ? atMostBack(window, slow.soft_max, "slow.soft_max") : window.oldest,
    hard: slow.max ? atMostBack(window, slow.max, "slow.max") : window.oldest,
    bufferBytes,
  };
}

/** What becomes of a client that is not keeping up. `overrun`: the ring no longer has its next record. */
export function judge(
  window: Window,
  { recover, soft, hard, bufferBytes }: Limits,
  { position, joined }: { position: Position; joined: Position },
  overrun: boolean,
): Verdict {
  const counted = later(position, joined);
  const softComesFirst = recover !== "none" && soft.records >= hard.records;
  if (softComesFirst && (overrun || counted.records < soft.records)) {
    return { skipTo: recoveryPlace(window, recover, soft, position) };
  }
  if (overrun || window.head.bytes - position.bytes > bufferBytes) return { tooSlow: "it fell a whole buffer behind" };
  return counted.records < hard.records ? { tooSlow: "it fell further behind than slow.max" } : {};
}
