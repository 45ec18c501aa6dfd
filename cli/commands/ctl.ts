import { resolve } from "node:path";
import { Argument, type Command } from "commander";
import { humanBytes, humanCount } from "../../src/formats/human.js";
import { printable } from "../../src/formats/printable.js";
import type { Action } from "../../src/plan/plan.js";
import type { ClientStatus } from "../../src/sinks/sink.js";
import { askSupervisor, type ControlRequest } from "../../src/supervisor/control-client.js";
import { UsageError } from "../../src/system/errors.js";
import { addShardOption, type RecipeFlags } from "../recipe-options.js";

/** Each command's operands, and what it does. */
const COMMANDS = {
  reload: ["", "read the recipe again"],
  rotate: ["[SINK]", "seal the open file and start the next"],
  pause: ["[SINK]", "stop writing: a source that can wait does, and live data is skipped"],
  resume: ["[SINK]", "write again"],
  trigger: ["[SINK]", "save the moments around now, for a sink with when.trigger"],
  clients: ["[SINK]", "list a serve sink's clients"],
  attach: ["SINK PATH", "add a FIFO or a new file as a client"],
  detach: ["SINK [CLIENT]", "remove one client, or all"],
  stop: ["", "drain, seal and end the run"],
} as const;

type Name = keyof typeof COMMANDS;

const DONE: Partial<Record<Name, string>> = {
  rotate: "rotated",
  pause: "paused",
  resume: "resumed",
  trigger: "triggered",
};

interface CtlFlags extends RecipeFlags {
  json?: boolean;
  start?: string;
  burstMin?: string;
  burstMax?: string;
  flush?: boolean;
}

export function register(program: Command): void {
  const help = Object.entries(COMMANDS).map(([name, [operands, job]]) => `  ${`${name} ${operands}`.padEnd(22)}${job}`);
  addShardOption(program.command("ctl"))
    .description("control a running recipe")
    .argument("<recipe>")
    .addArgument(new Argument("<command>").choices(Object.keys(COMMANDS)))
    .argument("[operands...]")
    .option("--json", "print the answer as JSON")
    .option("--start <method>", "with attach: where the client starts")
    .option("--burst-min <amount>", "with attach: the least burst")
    .option("--burst-max <amount>", "with attach: the largest burst")
    .option("--flush", "with detach: first send what the client has yet to get")
    .addHelpText(
      "after",
      `\nCommands:\n${help.join("\n")}\n\nA source's name stands for all its sinks, and no name for all sinks.`,
    )
    .action(async (path: string, name: Name, operands: string[], flags: CtlFlags) => {
      const answer = await askSupervisor(path, requestFor(name, operands, flags), flags.shard);
      const result = name === "clients" ? clientsOf(answer) : answer;
      const lines = flags.json ? [JSON.stringify(result, null, 2)] : describe(name, result).map(printable);
      process.stdout.write(`${lines.join("\n")}\n`);
    });
}

function requestFor(command: Name, operands: string[], { start, burstMin, burstMax, flush }: CtlFlags): ControlRequest {
  const expected = COMMANDS[command][0].split(" ").filter(Boolean);
  const required = expected.filter((operand) => !operand.startsWith("["));
  if (operands.length < required.length || operands.length > expected.length) {
    throw new UsageError(`usage: takeup ctl RECIPE ${[command, ...expected].join(" ")}`);
  }
  if (command !== "attach" && (start ?? burstMin ?? burstMax))
    throw new UsageError("--start and --burst-* go with attach");
  if (command !== "detach" && flush) throw new UsageError("--flush goes with detach");
  const [target, second] = operands;
  if (command === "attach") return { command, target, path: resolve(second ?? ""), start, burstMin, burstMax };
  if (command === "detach") return { command, target, client: second, flush: flush === true };
  return { command, target } as ControlRequest;
}

function clientsOf(answer: unknown): (ClientStatus & { sink: string })[] {
  const bySink = Object.entries(answer as Record<string, ClientStatus[]>);
  return bySink.flatMap(([sink, clients]) => clients.map((client) => ({ sink, ...client })));
}

function describe(name: Name, result: unknown): string[] {
  if (name === "stop") return ["stopped"];
  if (name === "reload") {
    const { actions } = result as { actions: Action[] };
    return ["reloaded", ...actions.map(({ action, kind, name }) => `  ${action} ${kind} ${name}`)];
  }
  if (name === "clients") {
    const clients = result as ReturnType<typeof clientsOf>;
    const line = (client: (typeof clients)[number]) =>
      `${client.sink} ${client.id} ${client.address}: since ${client.connected}, sent ${humanBytes(client.bytes_sent)}, ` +
      `${humanBytes(client.behind_bytes)} behind, ${humanCount(client.records_dropped, "record")} dropped`;
    return clients.length > 0 ? clients.map(line) : ["no clients"];
  }
  return Object.entries(result as Record<string, unknown>).map(([sink, answer]) => {
    const clients = [answer].flat() as ClientStatus[];
    if (name === "attach") return `${sink}: attached as client ${clients[0]?.id}`;
    return `${sink}: ${DONE[name] ?? `detached ${humanCount(clients.length, "client")}`}`;
  });
}
