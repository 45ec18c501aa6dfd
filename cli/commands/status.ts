import type { Command } from "commander";
import type { RunStatus } from "../../src/observe/status.js";
import { askSupervisor } from "../../src/supervisor/control-client.js";
import { addShardOption, type RecipeFlags } from "../recipe-options.js";
import { statusText } from "../status-text.js";

export function register(program: Command): void {
  addShardOption(program.command("status"))
    .description("show a running recipe's state")
    .argument("<recipe>")
    .option("--json", "print JSON")
    .action(async (path: string, { shard, json }: RecipeFlags & { json?: boolean }) => {
      const status = (await askSupervisor(path, { command: "status" }, shard)) as RunStatus;
      process.stdout.write(json ? `${JSON.stringify(status, null, 2)}\n` : statusText(status, process.stdout.columns));
    });
}
