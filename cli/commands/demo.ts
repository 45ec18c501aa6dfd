import { createSocket } from "node:dgram";
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { humanBytes, humanCount } from "../../src/formats/human.js";
import { verifyRecording } from "../../src/recording/verify.js";
import { readRecording } from "../../src/sources/recording/read-recording.js";
import { type Run, runRecipe } from "../../src/supervisor/run.js";
import { sleep, systemClock } from "../../src/system/clock.js";
import { codeOf, UsageError } from "../../src/system/errors.js";
import { hasFastPath } from "../../src/system/platform.js";

const DATAGRAMS = 4000;
const DATAGRAM_BYTES = 1316;
/** Few enough that even a stock kernel's socket buffer holds them while no process reads. */
const BURST = 100;

const RECIPE = `version: 1
sources:
  demo:
    type: udp
    address: 127.0.0.1
    port: 0 # any free port
sinks:
  files:
    type: file
    from: demo
    dir: recording
    rotate: { size: 1MiB }
    keep: { size: 1GiB }
`;

export function register(program: Command): void {
  program
    .command("demo")
    .description("record a loopback stream into rotating files and verify them")
    .argument("[dir]", "a new folder for the files (default: a temporary one)")
    .action(async (named: string | undefined) => demo(await newFolder(named)));
}

async function newFolder(named: string | undefined): Promise<string> {
  if (named === undefined) return mkdtemp(join(tmpdir(), "takeup-demo-"));
  await mkdir(named).catch((error: unknown) => {
    throw codeOf(error) === "EEXIST" ? new UsageError(`${named} exists; name a new folder`) : error;
  });
  return resolve(named);
}

async function demo(folder: string): Promise<void> {
  const say = (line: string) => process.stdout.write(`${line}\n`);
  const [recipe, dir] = [join(folder, "recipe.yaml"), join(folder, "recording")];
  await writeFile(recipe, RECIPE);
  const run = await runRecipe(recipe, {
    onEvent({ level, event, message }) {
      if (event === "segment.sealed" || level === "error") say(`  ${message}`);
    },
  });
  const sent = Buffer.alloc(DATAGRAMS * DATAGRAM_BYTES, "takeup ");
  try {
    await run.ready;
    await send(run, sent, say);
  } finally {
    await run.stop();
  }

  const { problems, segments, bytes } = await verifyRecording(dir);
  const recorded: Buffer[] = [];
  for await (const item of readRecording(dir)) if (item.kind === "records") recorded.push(Buffer.from(item.data));
  if (problems[0]) throw new Error(problems[0].message);
  if (!Buffer.concat(recorded).equals(sent)) throw new Error(`the recording in ${dir} is not what was sent`);
  say(`Verified ${humanCount(segments, "file")}, ${humanBytes(bytes)}: exactly what was sent.`);
  say(
    `\nThe files are in ${dir}\nThe recipe is ${recipe}\nNext: takeup ls ${dir}, or takeup init for a recipe of your own`,
  );
}

async function send(run: Run, data: Buffer, say: (line: string) => void): Promise<void> {
  const { sources, processes, problems } = await run.status();
  const address = sources[0]?.address;
  if (problems.length > 0 || !address) throw new Error(problems.join("; "));
  say(`Sending ${humanCount(DATAGRAMS, "numbered datagram")} to ${address}`);
  const socket = createSocket("udp4");
  try {
    for (let number = 0; number < DATAGRAMS; number++) {
      const datagram = data.subarray(number * DATAGRAM_BYTES, (number + 1) * DATAGRAM_BYTES);
      datagram.writeBigUInt64BE(BigInt(number));
      await new Promise((done, fail) =>
        socket.send(datagram, Number(new URL(address).port), "127.0.0.1", (error) => (error ? fail(error) : done(0))),
      );
      if (number === DATAGRAMS / 2 && processes[0]?.pid && hasFastPath()) {
        say("  killing the capture process in mid-stream, with SIGKILL");
        process.kill(processes[0].pid, "SIGKILL");
      }
      if ((number + 1) % BURST === 0) await untilReceived(run, number + 1);
    }
  } finally {
    socket.close();
  }
}

async function untilReceived(run: Run, datagrams: number): Promise<void> {
  for (let tries = 0; tries < 1000; tries++) {
    await sleep(systemClock, 20);
    if (((await run.status()).sources[0]?.received.records ?? 0) >= datagrams) return;
  }
  throw new Error("datagrams sent to the loopback address do not arrive; is a firewall in the way?");
}
