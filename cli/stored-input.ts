// The PATH of `cat` and `replay`, and the flags that choose a part of it.
import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { openHeader } from "../src/sources/file/data-file.js";
import { listFiles } from "../src/sources/file/list-files.js";
import { UsageError } from "../src/system/errors.js";
import { detectFraming } from "./describe-frames.js";
import { FRAMING_HELP, type OneLiner, SAMPLES_HELP } from "./one-liner.js";

export interface InputOptions {
  offset?: string;
  length?: string;
  start?: string;
  end?: string;
  flow?: string;
  format?: string;
  framing?: string;
  samples?: string;
  rate?: string;
  follow?: boolean;
  delay?: string;
}

export const PATH_HELP = "a recording's folder, or a file, a folder of files or a quoted glob";

export function addInputOptions(command: Command): Command {
  return command
    .option("--offset <amount>", "skip this much: a size, a duration, 'N records' or 'N samples'")
    .option("--length <amount>", "take no more than this")
    .option("--start <time>", "begin at this time of a recording, or this long before its end")
    .option("--end <time>", "stop at this time of a recording, or this long before its end")
    .option("--follow", "keep reading as a recording grows")
    .option("--flow <[address:]port>", "which UDP destination of a packet capture to take")
    .option("--format <format>", "the files' format, where it should not be detected; raw takes every byte")
    .option("--framing <framing>", FRAMING_HELP)
    .option("--samples <type[:rate[:channels]]>", SAMPLES_HELP)
    .option("--rate <rate>", "the data rate of input that has no times, such as 8Mbit/s");
}

export function isRecording(path: string): boolean {
  const isFolder = (name: string) => statSync(name, { throwIfNoEntry: false })?.isDirectory() === true;
  return isFolder(path) && isFolder(join(path, ".takeup"));
}

export function setInput(recipe: OneLiner, path: string, options: InputOptions): "recording" | "file" {
  if (path === "") throw new UsageError(`PATH is empty: name ${PATH_HELP}`);
  const follow = options.follow === true || options.delay !== undefined;
  // A recording that is to be followed may not have begun yet.
  const isFile = statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  const type = isRecording(path) || (follow && !isFile) ? "recording" : "file";
  const others = type === "file" ? (["start", "end", "follow", "delay"] as const) : (["flow", "format"] as const);
  for (const key of others.filter((name) => options[name] !== undefined)) {
    const hint = key === "start" || key === "end" ? ": use --offset and --length" : "";
    throw new UsageError(
      type === "file"
        ? `--${key} is only for a recording, and ${path} is none${hint}`
        : `--${key} is only for files, and ${path} is a recording`,
    );
  }
  recipe.source("type", type);
  recipe.source(type === "file" ? "path" : "dir", resolve(path), "PATH");
  for (const key of ["start", "end", "offset", "length", "flow", "format", "rate", "delay"] as const) {
    recipe.source(key, options[key], `--${key}`);
  }
  if (follow) recipe.source("follow", true, "--follow");
  recipe.framing(options.framing);
  recipe.samples(options.samples);
  return type;
}

export function statesRate({ rate, samples }: InputOptions): boolean {
  return rate !== undefined || samples?.includes(":") === true;
}

/** Tells whether files have times, and names the framing of MPEG-TS and VDIF, which is what reads theirs. */
export async function findFileTimes(recipe: OneLiner, path: string, options: InputOptions): Promise<boolean> {
  if (statesRate(options) || options.framing === "mpegts" || options.framing === "vdif") return true;
  const [first] = await listFiles([resolve(path)], ".");
  if (!first) return false;
  // The header alone, since finding a capture's flows means reading all of it.
  const file = options.format === "raw" ? undefined : await openHeader(first.path, { warn() {} });
  if (typeof file === "string" || file?.info.bytesPerSecond !== undefined) return true;
  const framing = options.framing === undefined && file?.format === "raw" ? await detectFraming(first.path) : undefined;
  recipe.framing(framing);
  return framing !== undefined;
}
