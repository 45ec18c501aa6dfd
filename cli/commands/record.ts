import { resolve } from "node:path";
import type { Command } from "commander";
import { quoted } from "../../src/formats/format-error.js";
import { UsageError } from "../../src/system/errors.js";
import {
  absoluteEndpoint,
  addOneLinerOptions,
  FRAMING_HELP,
  OneLiner,
  type OneLinerOptions,
  SAMPLES_HELP,
} from "../one-liner.js";

interface RecordOptions extends OneLinerOptions {
  rotateSize?: string;
  rotateEvery?: string;
  keepFiles?: string;
  keepSize?: string;
  keepAge?: string;
  waitForSpace?: string;
  stopAfter?: string;
  format?: string;
  framing?: string;
  samples?: string;
  name?: string;
  interface?: string;
  listen?: boolean;
}

const URI_FORMS = "udp://ADDRESS:PORT, rtp://ADDRESS:PORT, tcp://HOST:PORT, unix://PATH, or - for standard input";

export function register(program: Command): void {
  const command = program
    .command("record")
    .description("record one stream into a folder, without a recipe")
    .argument("<uri>", URI_FORMS)
    .argument("<dir>", "the recording's folder")
    .option("--rotate-size <size>", "start a new file at this size, such as 1GiB")
    .option("--rotate-every <duration>", "start a new file this often, such as 10m")
    .option("--keep-files <count>", "delete the oldest files beyond this many")
    .option("--keep-size <size>", "delete the oldest files beyond this total")
    .option("--keep-age <duration>", "delete files older than this")
    .option(
      "--wait-for-space <cycles:sleep_seconds:min_size>",
      "wait while less than MIN_SIZE is free, looking every SLEEP_SECONDS, at most CYCLES times (0: for ever)",
    )
    .option("--stop-after <amount>", "end after a size, a duration or 'N records'")
    .option("--format <format>", "the files' format, such as pcap (default: raw)")
    .option("--framing <framing>", FRAMING_HELP)
    .option("--samples <type[:rate[:channels]]>", SAMPLES_HELP)
    .option("--name <template>", "the files' names, such as '{time}-{index}.ts'")
    .option("--interface <name>", "the network interface on which to receive UDP")
    .option("--listen", "accept a connection on a tcp:// or unix:// URI instead of making one");
  addOneLinerOptions(command).action(record);
}

function record(uri: string, dir: string, options: RecordOptions): Promise<void> {
  const recipe = new OneLiner("record");
  setInput(recipe, uri, options);
  recipe.framing(options.framing);
  recipe.samples(options.samples);
  recipe.source("stop_after", options.stopAfter, "--stop-after");
  if (dir === "") throw new UsageError("DIR is empty: name the folder to record into");
  recipe.sink("type", "file");
  recipe.sink("dir", resolve(dir), "DIR");
  recipe.sink("name", options.name, "--name");
  recipe.sink("format", options.format, "--format");
  recipe.sink("rotate.size", options.rotateSize, "--rotate-size");
  recipe.sink("rotate.every", options.rotateEvery, "--rotate-every");
  recipe.sink("keep.files", options.keepFiles, "--keep-files");
  recipe.sink("keep.size", options.keepSize, "--keep-size");
  recipe.sink("keep.age", options.keepAge, "--keep-age");
  if (options.waitForSpace !== undefined) setWaitForSpace(recipe, options.waitForSpace);
  return recipe.run(options);
}

function setInput(recipe: OneLiner, uri: string, options: RecordOptions): void {
  const isDatagrams = /^(udp|rtp):\/\//.test(uri);
  const isConnection = /^(tcp|unix):\/\//.test(uri);
  if (!isDatagrams && !isConnection && uri !== "-") throw new UsageError(`URI: ${quoted(uri)} is none of ${URI_FORMS}`);
  if (options.listen && !isConnection) throw new UsageError("--listen is only for a tcp:// or unix:// URI");
  if (options.interface !== undefined && !isDatagrams) {
    throw new UsageError("--interface is only for a udp:// or rtp:// URI");
  }
  recipe.source("type", isDatagrams ? "udp" : isConnection ? "tcp" : "stdin");
  if (isDatagrams) recipe.source("uri", uri, "URI");
  if (isConnection) recipe.source(options.listen ? "listen" : "connect", absoluteEndpoint(uri), "URI");
  recipe.source("interface", options.interface, "--interface");
}

function setWaitForSpace(recipe: OneLiner, text: string): void {
  const flag = "--wait-for-space";
  const [, cycles, seconds, size] = /^(\d+):(\d+(?:\.\d+)?):([^:]+)$/.exec(text) ?? [];
  if (size === undefined) {
    throw new UsageError(`${flag}: ${quoted(text)} is not CYCLES:SLEEP_SECONDS:MIN_SIZE: write it like 0:10:32G`);
  }
  if (Number(seconds) === 0) throw new UsageError(`${flag}: SLEEP_SECONDS must be above zero, as in 0:10:32G`);
  const limitSeconds = Number((Number(cycles) * Number(seconds)).toPrecision(15));
  recipe.sink("space.min_free", size, flag);
  recipe.sink("space.when_full", "wait", flag);
  recipe.sink("space.poll", `${seconds}s`, flag);
  if (limitSeconds > 0) recipe.sink("space.timeout", `${limitSeconds}s`, flag);
}
