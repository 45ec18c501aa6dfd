import type { ServeSinkSettings } from "../../recipe/settings.js";
import { finishesWithin, sleep, whenAborted } from "../../system/clock.js";
import { withAnySignal } from "../../system/signals.js";
import type { OpenSink, SinkContext } from "../sink.js";
import { Audience } from "./audience.js";
import { commandsFor } from "./commands.js";
import { Entrance } from "./entrance.js";
import { Feed } from "./feed.js";

/** How long clients have to take what remains, once the run is told to stop or the sink is removed. */
const HURRY_MS = 500;
/** How long a disk may take to close an attached file, before the sink ends without it. */
const CLOSE_MS = 3000;

/** Serves a stream to any number of clients, each a position on the ring. The source never waits for one. */
export const openServeSink: OpenSink<ServeSinkSettings> = async (settings, context) => {
  const { cursor, clock, signal } = context;
  const inputEnded = new AbortController();
  const failed = new AbortController();
  const fail = (error: unknown) => failed.abort(error);
  const isStopped = () => signal.aborted || failed.signal.aborted;

  const feed = new Feed(context.stream, cursor);
  const audience = new Audience(settings, feed, context, fail);
  const entrance = new Entrance(settings, audience, context);
  const address = await entrance.open();

  const follow = () => {
    if (isStopped()) return;
    try {
      const before = feed.head.records;
      feed.follow();
      if (feed.head.records > before) audience.advance();
      if (cursor.ended) inputEnded.abort();
    } catch (error) {
      fail(error);
    }
  };
  cursor.listen(follow);
  follow();

  const run = async (stopped: AbortSignal) => {
    await Promise.race([whenAborted(inputEnded.signal), whenAborted(stopped)]);
    entrance.close();
    if (!stopped.aborted) await flushAll(audience, context, stopped);
    const why = failed.signal.aborted ? "the sink failed" : "the sink stopped";
    await finishesWithin(clock, CLOSE_MS, audience.dismiss(why));
    failed.signal.throwIfAborted();
  };

  const target = {
    settings,
    audience,
    context,
    checkRoom() {
      if (inputEnded.signal.aborted || isStopped()) throw new Error(`${context.name} has ended`);
      entrance.checkRoom();
    },
  };
  return {
    done: withAnySignal([signal, failed.signal], run),
    details: () => ({
      address,
      clients: audience.size,
      bytes_to_serve: feed.takenBytes,
      bytes_served: audience.servedBytes,
    }),
    update(changed) {
      entrance.update(changed);
      audience.update(changed);
      target.settings = changed;
    },
    command: commandsFor(target),
  };
};

async function flushAll(audience: Audience, { clock, hurry }: SinkContext, stopped: AbortSignal): Promise<void> {
  const over = new AbortController();
  await Promise.race([
    Promise.all(audience.clients.map((client) => audience.flush(client, "the stream ended"))),
    whenAborted(hurry).then(() => sleep(clock, HURRY_MS, over.signal)),
    whenAborted(stopped),
  ]);
  over.abort();
}
