import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import type { Shard } from "../plan/shard.js";
import type { SinkCommand } from "../sinks/sink.js";
import { codeOf, UsageError } from "../system/errors.js";
import { checkRuntimeDir, controlAddresses } from "./control-address.js";

export type ControlRequest =
  | { command: "status" | "reload" | "stop" }
  /** `target` is a sink, or a source for all its sinks. Without one, every sink that takes the command. */
  | (({ command: "pause" } | { command: "resume" } | SinkCommand) & { target?: string });

export type ControlReply = { result: unknown } | { error: string; usage: boolean };

/** Sends one request to the run of a recipe, and resolves to its answer. */
export async function askSupervisor(recipe: string, request: ControlRequest, shard?: Shard): Promise<unknown> {
  checkRuntimeDir();
  const { real, named } = controlAddresses(recipe, shard);
  for (const path of new Set([real.socket, named.socket])) {
    const socket = connect(path);
    try {
      await once(socket, "connect");
    } catch (error) {
      if (codeOf(error) === "ENOENT" || codeOf(error) === "ECONNREFUSED") continue;
      throw error;
    }
    socket.write(`${JSON.stringify(request)}\n`);
    const answer = await text(socket);
    if (answer === "") throw new Error(`the run of ${recipe} ended before it answered`);
    const reply: ControlReply = JSON.parse(answer);
    if ("error" in reply) throw reply.usage ? new UsageError(reply.error) : new Error(reply.error);
    return reply.result;
  }
  const which = shard ? `shard ${shard.index}/${shard.count} of ${recipe}` : recipe;
  throw new Error(
    `${which} is not running under this user; start it with "takeup run"${shard ? "" : ", or name its --shard"}`,
  );
}
