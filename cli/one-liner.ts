// What `record` and `replay` share: flags become a recipe, and its faults are told in terms of the flags.
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { Document, isNode, LineCounter, parseDocument } from "yaml";
import { quoted } from "../src/formats/format-error.js";
import { type LoadedPlan, type Problem, planFromText, RecipeError } from "../src/plan/load-plan.js";
import { UsageError } from "../src/system/errors.js";
import { printable } from "../src/system/printable.js";

export interface OneLinerOptions {
  log: "text" | "json";
  printRecipe?: boolean;
}

export function addOneLinerOptions(command: Command): Command {
  return command
    .addOption(new Option("--log <format>", "how to log to standard error").choices(["text", "json"]).default("text"))
    .option("--print-recipe", "print the recipe instead of running it");
}

/** A socket's path is made absolute, so that the printed recipe means the same wherever it is saved. */
export function absoluteEndpoint(uri: string): string {
  return uri.replace(/^(unix:\/\/)(.+)$/s, (_, scheme: string, path: string) => scheme + resolve(path));
}

export const FRAMING_HELP = "what a record is: lines, mpegts, vdif, fixed:SIZE or length_prefix:u16be|u32be|u32le";

export const SAMPLES_HELP = "the data's samples, with SigMF's type names, such as cf32_le:2.4e6";

/** A warning from before the run, in the form of the run's log. */
export function warn(message: string, log: OneLinerOptions["log"]): void {
  const event = { time: new Date().toISOString(), level: "warn", event: "recipe.warning", message };
  process.stderr.write(`${log === "json" ? JSON.stringify(event) : `takeup: warning: ${printable(message)}`}\n`);
}

type Scalar = string | number | boolean;

/** A recipe of one source and one sink that remembers which flag gave each key. */
export class OneLiner {
  private readonly document = new Document({ version: 1 });
  private readonly flags: { path: string[]; flag: string }[] = [];

  constructor(private readonly name: string) {}

  /** `key` may have dots. Without a value nothing is set. */
  source(key: string, value: Scalar | undefined, flag?: string): void {
    this.set(["sources", "input", ...key.split(".")], value, flag);
  }

  sink(key: string, value: Scalar | undefined, flag?: string): void {
    this.set(["sinks", "output", ...key.split(".")], value, flag);
    if (key === "type") this.sink("from", "input");
  }

  framing(text: string | undefined): void {
    if (text === undefined) return;
    const [, kind, value] = /^(fixed|length[-_]prefix)[:=](.+)$/.exec(text) ?? [];
    if (!kind && !["lines", "mpegts", "vdif"].includes(text)) {
      throw new UsageError(`--framing: ${quoted(text)} is not known. It says ${FRAMING_HELP}`);
    }
    this.source(kind ? `framing.${kind.replace("-", "_")}` : "framing", value ?? text, "--framing");
  }

  samples(text: string | undefined): void {
    const [type, rate, channels, ...rest] = text?.split(":") ?? [];
    if (rest.length > 0) throw new UsageError("--samples takes TYPE[:RATE[:CHANNELS]], such as ri16_le:48000:2");
    for (const [key, value] of Object.entries({ type, rate, channels }))
      this.source(`samples.${key}`, value, "--samples");
  }

  plan(): LoadedPlan {
    const text = this.text();
    try {
      return planFromText(text, this.path);
    } catch (error) {
      if (!(error instanceof RecipeError)) throw error;
      const errors = error.problems.filter(({ severity }) => severity === "error");
      throw new UsageError(errors.map((problem) => this.explain(problem)).join("\ntakeup: "));
    }
  }

  async run({ log, printRecipe }: OneLinerOptions): Promise<void> {
    for (const warning of this.plan().warnings) if (this.flagOf(warning)) warn(this.explain(warning), log);
    if (printRecipe) {
      process.stdout.write(this.text());
      return;
    }
    const { runInForeground } = await import("./foreground.js");
    await runInForeground({ path: this.path, text: this.text() }, { log });
  }

  /** No such file exists. The name tells this run from others in the same folder. */
  private get path(): string {
    return resolve(`takeup-${this.name}-${process.pid}.yaml`);
  }

  private text(): string {
    return this.document.toString({ lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true });
  }

  private set(path: string[], value: Scalar | undefined, flag: string | undefined): void {
    if (value === undefined) return;
    this.document.setIn(path, typeof value === "string" ? asWritten(value) : value);
    if (flag) this.flags.push({ path, flag });
  }

  private explain(problem: Problem): string {
    return [this.flagOf(problem), problem.message, problem.hint].filter(Boolean).join(": ");
  }

  private flagOf({ line }: Problem): string | undefined {
    const text = this.text();
    const lineCounter = new LineCounter();
    const parsed = parseDocument(text, { lineCounter });
    const culprit = this.flags.find(({ path }) => {
      const node = parsed.getIn(path, true);
      // A fault of a whole map is reported on the line of its key, just above its first value.
      const valueLine = isNode(node) ? lineCounter.linePos(node.range?.[0] ?? 0).line : 0;
      return (
        valueLine === line || (path.length > 3 && valueLine === line + 1 && text.split("\n")[line - 1]?.endsWith(":"))
      );
    });
    return culprit?.flag;
  }
}

/** Numbers go without quotes, and `${NAME}` stays text instead of becoming a variable. */
function asWritten(text: string): Scalar {
  return /^[1-9]\d{0,14}$/.test(text) ? Number(text) : text.replaceAll("${", () => "$${");
}
