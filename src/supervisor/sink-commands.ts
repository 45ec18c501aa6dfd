import type { Plan, SinkPlan } from "../plan/plan.js";
import { UsageError } from "../system/errors.js";
import type { ControlRequest } from "./control-client.js";
import type { Reconciler } from "./reconciler.js";

type SinkRequest = Exclude<ControlRequest, { command: "status" | "reload" | "stop" }>;

interface Audience {
  noun: string;
  takes(sink: SinkPlan): boolean;
}

const ANY: Audience = { noun: "sink", takes: () => true };
const SERVE: Audience = { noun: "serve sink", takes: ({ settings }) => settings.type === "serve" };

const AUDIENCES: Record<SinkRequest["command"], Audience> = {
  pause: ANY,
  resume: ANY,
  rotate: { noun: "file sink", takes: ({ settings }) => settings.type === "file" },
  trigger: {
    noun: "file sink with when.trigger",
    takes: ({ settings }) => settings.type === "file" && "trigger" in (settings.when ?? {}),
  },
  clients: SERVE,
  attach: SERVE,
  detach: SERVE,
};

/** Passes a `ctl` command to the sinks that it names. Resolves to each one's answer, by name. */
export async function commandSinks(request: SinkRequest, reconciler: Reconciler): Promise<Record<string, unknown>> {
  const { target, ...command } = request;
  const sinks = sinksFor(request.command, target, reconciler.plan);
  if (command.command === "pause" || command.command === "resume") {
    const paused = command.command === "pause";
    await reconciler.setPaused(
      sinks.map(({ name }) => name),
      paused,
    );
    return Object.fromEntries(sinks.map(({ name }) => [name, { paused }]));
  }
  const answers = sinks.map(async ({ name, settings: { from } }) => {
    const host = reconciler.hostOf(from);
    if (!host) throw new Error(`the sink "${name}" has ended`);
    return [name, (await host.command(from, name, command)) ?? null];
  });
  return Object.fromEntries(await Promise.all(answers));
}

function sinksFor(command: SinkRequest["command"], target: string | undefined, plan: Plan): SinkPlan[] {
  if (!Object.hasOwn(AUDIENCES, command)) throw new UsageError(`this run does not know the command "${command}"`);
  const { noun, takes } = AUDIENCES[command];
  const all = plan.sources.flatMap(({ sinks }) => sinks);
  const byName = all.filter(({ name }) => name === target);
  const named =
    byName.length > 0 ? byName : all.filter(({ settings }) => target === undefined || settings.from === target);
  if (named.some(takes)) return named.filter(takes);
  const known = all.filter(takes).map(({ name }) => name);
  const choice = known.length > 0 ? `it has: ${known.slice(0, 20).join(", ")}` : "it has none";
  throw new UsageError(
    `the running recipe has no ${noun}${target === undefined ? "" : ` named "${target}"`} (${choice})`,
  );
}
