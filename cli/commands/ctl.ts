import { resolve } from "node:path";
import { Argument, type Command, Option } from "commander";
import { humanBytes, humanCount } from "../../src/formats/human.js";
import type { Action } from "../../src/plan/plan.js";
import { SHAPES } from "../../src/recipe/generated/shapes.js";
import { parseAmount } from "../../src/recipe/units.js";
import type { ClientStatus } from "../../src/sinks/sink.js";
import { askSupervisor, type ControlRequest } from "../../src/supervisor/control-client.js";
import { UsageError } from "../../src/system/errors.js";
import { printable } from "../../src/system/printable.js";
import { named } from "../flag-value.js";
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
    .addOption(new Option("--start <method>", "with attach: where the client starts").choices(startMethods()))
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

function startMethods(): string[] {
  const shape = SHAPES.sink.types.serve?.keys.start;
  return shape?.kind === "choice" ? shape.values : [];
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
  if (burstMin !== undefined) named("--burst-min", () => parseAmount(burstMin));
  if (burstMax !== undefined) named("--burst-max", () => parseAmount(burstMax));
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
    if (actions.length === 0) return ["reloaded: nothing to change"];
    return ["reloaded", ...actions.map(({ action, kind, name }) => `  ${action} ${kind} ${name}`)];
  }
  if (name === "clients") {
    const clients = result as ReturnType<typeof clientsOf>;
    const line = (client: (typeof clients)[number]) =>
      `${client.sink} ${client.id} ${client.address}: since ${client.connected}, sent ${humanBytes(client.bytes_sent)}, ` +
      `${humanBytes(client.behind_bytes)} behind, ${humanCount(client.records_dropped, "record")} dropped`;
    return clients.length > 0 ? clients.map(line) : ["no clients"];
  }
  return Object.entries(result as Record<string, unknown>).map(([sink, answer]) => `${sink}: ${outcome(name, answer)}`);
}

function outcome(name: Name, answer: unknown): string | undefined {
  if (name === "attach") return `attached as client ${(answer as ClientStatus).id}`;
  if (name === "rotate") {
    const { sealed, pending } = answer as { sealed: string | null; pending?: boolean };
    if (pending) return "the file is not sealed yet; the log will say when it is";
    return sealed === null ? "no file was open" : `sealed ${sealed}`;
  }
  if (name !== "detach") return DONE[name];
  const clients = answer as (ClientStatus & { flushing: boolean })[];
  const flushing = clients.filter((client) => client.flushing).length;
  const detached = `detached ${humanCount(clients.length - flushing, "client")}`;
  if (flushing === 0) return detached;
  const waiting = `still flushing ${humanCount(flushing, "client")}, to be detached after that`;
  return flushing === clients.length ? waiting : `${detached}; ${waiting}`;
}
