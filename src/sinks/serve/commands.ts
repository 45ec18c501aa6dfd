import { resolve } from "node:path";
import type { ServeSinkSettings } from "../../recipe/settings.js";
import { finishesWithin } from "../../system/clock.js";
import type { ClientStatus, SinkCommand, SinkContext } from "../sink.js";
import { identityOf, openAttachment } from "./attachments.js";
import type { Audience } from "./audience.js";
import type { Client } from "./client.js";
import { reportDuplicate } from "./client-events.js";
import { resolveStart } from "./start-request.js";

const FLAG_NAMES = { start: "--start", burstMin: "--burst-min", burstMax: "--burst-max" };
/** `detach` answers after this long, also if a client is still being flushed. */
const DETACH_WAIT_MS = 3000;

type CommandOf<Name> = Extract<SinkCommand, { command: Name }>;

type Detached = ClientStatus & { flushing: boolean };

export interface CommandTarget {
  readonly settings: ServeSinkSettings;
  readonly audience: Audience;
  readonly context: SinkContext;
  /** Throws if no client can be added now. */
  checkRoom(): void;
}

/** Makes the function that answers `takeup ctl`. */
export function commandsFor(sink: CommandTarget): (command: SinkCommand) => Promise<unknown> {
  const { audience, context } = sink;
  const identities = new WeakMap<Client, string | undefined>();
  let lastAttach: Promise<unknown> = Promise.resolve();

  async function attach(command: CommandOf<"attach">): Promise<ClientStatus> {
    const path = resolve(command.path);
    const start = resolveStart(command, FLAG_NAMES, sink.settings, context.stream.info);
    const identity = await identityOf(path);
    const twin = identity && audience.clients.find((client) => identities.get(client) === identity);
    if (twin) {
      const why = `${path} is already attached, as client ${twin.id}`;
      reportDuplicate(context, path, why);
      throw new Error(why);
    }
    sink.checkRoom();
    const outlet = await openAttachment(path, context.clock);
    try {
      const opened = identity ?? (await identityOf(path));
      sink.checkRoom();
      const client = audience.add(outlet, start);
      identities.set(client, opened);
      return client.status();
    } catch (error) {
      await outlet.close(false);
      throw error;
    }
  }

  async function detach({ client: wanted, flush }: CommandOf<"detach">): Promise<Detached[]> {
    const clients = wanted === undefined ? audience.clients : named(wanted);
    const flushing = new Set(clients);
    const why = "it was detached";
    const leaving = clients.map(async (client) => {
      await (flush ? audience.flush(client, why) : audience.remove(client, { reason: "removed", why }));
      flushing.delete(client);
    });
    await finishesWithin(context.clock, DETACH_WAIT_MS, Promise.all(leaving));
    return clients.map((client) => ({ ...client.status(), flushing: flushing.has(client) }));
  }

  function named(name: string): Client[] {
    const clients = audience.clients.filter(({ id, outlet }) => id === name || outlet.address === name);
    if (clients.length > 0) return clients;
    throw new Error(`${context.name} has no client ${JSON.stringify(name)}: "clients" lists their ids and addresses`);
  }

  return async (command) => {
    if (command.command === "clients") return audience.clients.map((client) => client.status());
    if (command.command === "detach") return detach(command);
    if (command.command !== "attach") throw new Error(`${command.command} is for file sinks; ${context.name} serves`);
    // One at a time, or two for the same FIFO would both find it free.
    const attached = lastAttach.then(() => attach(command));
    lastAttach = Promise.allSettled([attached]);
    return attached;
  };
}
