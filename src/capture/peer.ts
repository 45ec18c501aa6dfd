import { messageOf } from "../system/errors.js";

type Methods<T> = { [Name in keyof T]: (argument: never) => unknown };
type ArgumentOf<Method> = Method extends (argument: infer Argument) => unknown ? Argument : never;
type ResultOf<Method> = Method extends (argument: never) => infer Result ? Awaited<Result> : never;

export type Message =
  { id?: number; method: string; argument: unknown } | { id: number; result?: unknown; error?: string };

/** The other process ended before it answered. */
export class PeerGone extends Error {}

/** Calls between the supervisor and a capture process, in either direction. */
export class Peer<Theirs extends Methods<Theirs>, Ours extends Methods<Ours>> {
  private readonly open = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private lastId = 0;
  private gone = false;

  constructor(
    private readonly send: (message: Message) => void,
    private readonly ours: Ours,
  ) {}

  ask<Name extends keyof Theirs & string>(
    method: Name,
    argument: ArgumentOf<Theirs[Name]>,
  ): Promise<ResultOf<Theirs[Name]>> {
    if (this.gone) return Promise.reject(new PeerGone("the process has ended"));
    const id = ++this.lastId;
    const answer = new Promise((resolve, reject) => this.open.set(id, { resolve, reject }));
    this.send({ id, method, argument });
    return answer as Promise<ResultOf<Theirs[Name]>>;
  }

  /** A call that needs no answer. */
  tell<Name extends keyof Theirs & string>(method: Name, argument: ArgumentOf<Theirs[Name]>): void {
    if (!this.gone) this.send({ method, argument });
  }

  async receive(message: Message): Promise<void> {
    if (!("method" in message)) {
      const call = this.open.get(message.id);
      this.open.delete(message.id);
      if (message.error === undefined) call?.resolve(message.result);
      else call?.reject(new Error(message.error));
      return;
    }
    const { id, method, argument } = message;
    try {
      const result = await this.ours[method as keyof Ours](argument as never);
      if (id !== undefined) this.send({ id, result });
    } catch (error) {
      if (id === undefined) throw error;
      this.send({ id, error: messageOf(error) });
    }
  }

  close(): void {
    this.gone = true;
    for (const { reject } of this.open.values()) reject(new PeerGone("the process has ended"));
    this.open.clear();
  }
}
