// Runs an intake on a real ring.
import fc from "fast-check";
import { initialInfo } from "../../src/plan/stream-facts.js";
import { createIntake } from "../../src/sources/create-intake.js";
import { fakeClock } from "./clock.js";
import { planOne, takeAll, testRing } from "./components.js";

export const START_SECONDS = 1_800_000_000;
const SOURCES = {
  udp: { port: 0 },
  stdin: {},
  file: { path: "input" },
};
const plans = new Map();

/** `keys` are a source's, as in a recipe. A `udp` source takes datagrams, any other bytes. */
export async function openIntake({ type = "stdin", ...keys } = {}, { keyframes = true } = {}) {
  const source = { type, ...SOURCES[type], ...keys };
  const id = JSON.stringify(source);
  if (!plans.has(id)) plans.set(id, planOne({ source }));
  const { settings } = plans.get(id);
  const ring = testRing({ info: initialInfo(settings), waits: type !== "udp" });
  const cursor = ring.openCursor("out");
  const [taken, events, counters] = [[], [], {}];
  const context = {
    settings,
    needs: { keyframes },
    writer: ring.writer,
    clock: fakeClock(),
    report: (level, event, fields) => events.push({ level, event, ...fields }),
    count: (counter, amount) => Object.assign(counters, { [counter]: (counters[counter] ?? 0) + amount }),
  };
  const input = type === "udp" ? "datagrams" : "bytes";
  const commit = () => {
    ring.writer.commit(run.intake.save());
    for (const item of takeAll(cursor)) taken.push(item);
    return run;
  };
  const run = {
    intake: await createIntake(context, input),
    context,
    ring,
    taken,
    events,
    counters,
    commit,
    /** Each piece is a datagram or a read, and is scribbled over afterwards, as a reused buffer would be. */
    feed(pieces, seconds = START_SECONDS) {
      for (const piece of pieces) {
        const lent = Buffer.from(piece);
        run.intake[type === "udp" ? "datagram" : "bytes"](lent, seconds, 0);
        lent.fill(0xee);
        commit();
      }
      return run;
    },
    end() {
      run.intake.flush();
      return commit();
    },
    /** Goes on with a new intake, from the checkpoint. */
    async resume() {
      run.intake = await createIntake(context, input, ring.writer.checkpoint);
    },
    /** Feeds all pieces and ends, with a new intake after each. */
    async feedResuming(pieces) {
      for (const piece of pieces) await run.feed([piece]).resume();
      return run.end();
    },
    runs: () => taken.filter(({ data }) => data),
    gaps: () => taken.flatMap(({ gap }) => gap ?? []),
    payload: () => Buffer.concat(run.runs().map(({ data }) => data)),
    lengths: () => run.runs().flatMap(({ data, count }) => Array(count).fill(data.length / count)),
    /** The numbers of the records that have a flag. */
    flagged(flag) {
      let record = 0;
      return run.runs().flatMap(({ count, flags }) => {
        record += count;
        return flags & flag ? [record - count] : [];
      });
    },
  };
  return run;
}

/** Cuts data into pieces, using the sizes in turn. */
export function cutInto(data, sizes) {
  const pieces = [];
  for (let at = 0; at < data.length; at += pieces.at(-1).length) {
    pieces.push(data.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

export function pieceSizes(min, max) {
  return fc.array(fc.integer({ min, max }), { minLength: 1, maxLength: 6 });
}

/** Ways to hurt data: bytes overwritten, cut out or put in, and the end cut off. */
export const damages = fc.record({
  edits: fc.array(fc.record({ at: fc.nat(), remove: fc.nat(300), insert: fc.uint8Array({ maxLength: 40 }) }), {
    maxLength: 5,
  }),
  flips: fc.array(fc.record({ at: fc.nat(), byte: fc.nat(255) }), { maxLength: 30, size: "max" }),
  cutOff: fc.nat(500),
});

export function damaged(whole, { edits, flips, cutOff }) {
  let data = Buffer.from(whole);
  for (const { at, byte } of flips) data[at % data.length] = byte;
  for (const { at, remove, insert } of edits) {
    const place = at % (data.length + 1);
    data = Buffer.concat([data.subarray(0, place), insert, data.subarray(place + remove)]);
  }
  return data.subarray(0, Math.max(0, data.length - cutOff));
}
