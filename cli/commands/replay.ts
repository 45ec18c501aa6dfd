import type { Command } from "commander";
import { quoted } from "../../src/formats/format-error.js";
import { splitPort } from "../../src/recipe/addresses.js";
import { openForSeeking } from "../../src/recording/sparse-recording.js";
import { UsageError } from "../../src/system/errors.js";
import { named } from "../flag-value.js";
import { absoluteEndpoint, addOneLinerOptions, OneLiner, type OneLinerOptions, warn } from "../one-liner.js";
import {
  addInputOptions,
  findFileTimes,
  type InputOptions,
  isRecording,
  PATH_HELP,
  setInput,
  statesRate,
} from "../stored-input.js";

interface ReplayOptions extends InputOptions, OneLinerOptions {
  repeat?: string | true;
  pace?: string;
  ttl?: string;
  interface?: string;
  packetSize?: string;
}

const URI_FORMS = "udp://HOST:PORT, tcp://HOST:PORT, unix://PATH, or - for standard output";

export function register(program: Command): void {
  const command = program
    .command("replay")
    .description("send a recording, or files, at the original pace")
    .argument("<path>", PATH_HELP)
    .argument("<uri>", URI_FORMS);
  addInputOptions(command)
    .option("--repeat [count]", "play this many times; without a count, for ever")
    .option("--pace <pace>", "original (the default where times are known), none, a multiple such as 2x, or a rate")
    .option("--delay <duration>", "follow a live recording this far behind")
    .option("--ttl <hops>", "the hop limit of the datagrams")
    .option("--interface <name>", "the network interface on which to send to a group")
    .option("--packet-size <size>", "the size of the datagrams that a byte stream is cut into (default: 1316)");
  addOneLinerOptions(command).action(replay);
}

async function replay(path: string, uri: string, options: ReplayOptions): Promise<void> {
  const recipe = new OneLiner("replay");
  const type = setInput(recipe, path, options);
  recipe.source("repeat", options.repeat, "--repeat");
  recipe.source("pace", options.pace, "--pace");
  setOutput(recipe, uri, options);
  // Bad flags are told before the input is looked at.
  recipe.plan();

  const filesHaveTimes = type === "file" && (await findFileTimes(recipe, path, options));
  // A time-shift gets its pace from the delay.
  if (options.pace === undefined && options.delay === undefined) {
    const timed = type === "file" ? filesHaveTimes : await recordingHasTimes(path, options);
    if (timed) recipe.source("pace", "original");
    else if (uri.startsWith("udp:")) {
      warn(`${path} has no times, so it is sent at full speed: give --pace a rate, such as 8Mbit/s`, options.log);
    }
  }
  await recipe.run(options);
}

function setOutput(recipe: OneLiner, uri: string, options: ReplayOptions): void {
  const udpFlags = [
    ["ttl", options.ttl, "--ttl"],
    ["interface", options.interface, "--interface"],
    ["packet_size", options.packetSize, "--packet-size"],
  ] as const;
  if (uri.startsWith("udp://")) {
    const example = "udp://127.0.0.1:6000";
    const { host, port } = named("URI", () => splitPort(uri.replace(/^udp:\/\/|\/$/g, ""), uri, example));
    if (host === "") throw new UsageError(`URI: ${quoted(uri)} names no host: write it like ${example}`);
    recipe.sink("type", "udp");
    recipe.sink("address", host.replace(/^\[|\]$/g, ""), "URI");
    recipe.sink("port", port, "URI");
    for (const [key, value, flag] of udpFlags) recipe.sink(key, value, flag);
    return;
  }
  if (uri !== "-" && !/^(tcp|unix):\/\//.test(uri)) throw new UsageError(`URI: ${quoted(uri)} is none of ${URI_FORMS}`);
  const misplaced = udpFlags.find(([, value]) => value !== undefined);
  if (misplaced) throw new UsageError(`${misplaced[2]} is only for a udp:// URI`);
  recipe.sink("type", uri === "-" ? "stdout" : "tcp");
  if (uri !== "-") recipe.sink("connect", absoluteEndpoint(uri), "URI");
}

async function recordingHasTimes(dir: string, options: ReplayOptions): Promise<boolean> {
  if (statesRate(options) || (options.follow && !isRecording(dir))) return true;
  return (await openForSeeking(dir)).info?.clock !== "none";
}
