import { type Command, Option } from "commander";
import { runInForeground } from "../foreground.js";
import type { LogFormat } from "../log.js";
import { addRecipeOptions, planOptions, type RecipeFlags } from "../recipe-options.js";

interface RunFlags extends RecipeFlags {
  log: LogFormat;
  watch: boolean;
  http?: string;
}

export function register(program: Command): void {
  addRecipeOptions(program.command("run"))
    .description("run a recipe, and reload it when it changes")
    .argument("<recipe>")
    .addOption(new Option("--log <format>", "how events are written").choices(["text", "json"]).default("text"))
    .option("--no-watch", "reload only on SIGHUP and `ctl reload`")
    .option("--http <address>", "serve metrics, health and a status page on PORT or HOST:PORT")
    .action((path: string, flags: RunFlags) => {
      const http = flags.http === undefined ? undefined : { address: flags.http, token: process.env.TAKEUP_HTTP_TOKEN };
      return runInForeground({ path }, { ...planOptions(flags), log: flags.log, watch: flags.watch, http });
    });
}
