import { type Amount, type StreamInfo, withoutSamples } from "../../formats/stream-info.js";
import type { StartMethod } from "../../recipe/settings.js";
import { parseAmount } from "../../recipe/units.js";
import { messageOf } from "../../system/errors.js";
import type { Start } from "./positions.js";

/** Each start method, and the one that takes its place when only a burst is asked for. */
const WITH_BURST: Record<StartMethod, StartMethod> = {
  latest: "burst",
  "next-keyframe": "burst-keyframe",
  "latest-keyframe": "burst-keyframe",
  burst: "burst",
  "burst-keyframe": "burst-keyframe",
  "burst-with-keyframe": "burst-with-keyframe",
};

/** One client's own start, as it was typed. */
export interface StartRequest {
  start?: string | undefined;
  burstMin?: string | undefined;
  burstMax?: string | undefined;
}

/** What the request leaves open is as the sink has it. `names` are the client's words for the three, for errors. */
export function resolveStart(
  request: StartRequest,
  names: Required<StartRequest>,
  defaults: Start,
  info: StreamInfo,
): Start {
  const amountOf = (key: "burstMin" | "burstMax"): Amount | undefined => {
    const text = request[key];
    if (text === undefined) return undefined;
    try {
      return withoutSamples(parseAmount(text), info, "it");
    } catch (error) {
      throw new Error(`${names[key]}: ${messageOf(error)}`);
    }
  };
  const min = amountOf("burstMin");
  const max = amountOf("burstMax");
  if (min && max && min.unit === max.unit && min.value > max.value) {
    throw new Error(`${names.burstMin} (${request.burstMin}) is more than ${names.burstMax} (${request.burstMax})`);
  }

  const start = request.start ?? (min || max ? WITH_BURST[defaults.start] : defaults.start);
  if (!isStartMethod(start)) {
    throw new Error(`${names.start}: ${JSON.stringify(start)} is not one of ${Object.keys(WITH_BURST).join(", ")}`);
  }
  if ((min || max) && WITH_BURST[start] !== start) {
    throw new Error(`${names.start} ${start} sends no burst: use ${WITH_BURST[start]}, or ask for no burst`);
  }
  return { start, burst: { min: min ?? defaults.burst.min, max: max ?? defaults.burst.max } };
}

function isStartMethod(text: string): text is StartMethod {
  return Object.hasOwn(WITH_BURST, text);
}
