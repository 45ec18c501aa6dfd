import { emitKeypressEvents } from "node:readline";
import type { Command } from "commander";
import type { RunStatus } from "../../src/observe/status.js";
import { askSupervisor } from "../../src/supervisor/control-client.js";
import { finishesWithin, sleep, systemClock, whenAborted } from "../../src/system/clock.js";
import { messageOf } from "../../src/system/errors.js";
import { addShardOption, type RecipeFlags } from "../recipe-options.js";
import { statusText } from "../status-text.js";
import { type Key, TopScreen } from "../top-screen.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 3000;
/** The alternate screen, with no cursor and no wrapping of lines. */
const ENTER_SCREEN = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE_SCREEN = "\x1b[?7h\x1b[?25h\x1b[?1049l";

type Ask = () => Promise<RunStatus>;

export function register(program: Command): void {
  addShardOption(program.command("top"))
    .description("watch a running recipe's state live (q quits)")
    .argument("<recipe>")
    .action(async (path: string, { shard }: RecipeFlags) => {
      const ask = () => askSupervisor(path, { command: "status" }, shard) as Promise<RunStatus>;
      const status = await ask();
      if (process.stdout.isTTY && process.env.TERM !== "dumb") await watch(new TopScreen(status), ask);
      else process.stdout.write(statusText(status));
    });
}

async function watch(screen: TopScreen, ask: Ask): Promise<never> {
  const { stdin, stdout } = process;
  const quit = new AbortController();
  const draw = () => {
    const lines = screen.lines(stdout.columns || 80, stdout.rows || 24);
    stdout.write(`\x1b[H${lines.map((line) => `\x1b[2K${line}`).join("\r\n")}`);
  };
  if (stdin.isTTY) {
    emitKeypressEvents(stdin.setRawMode(true));
    stdin.on("keypress", (_text: string, key: Key) => (screen.press(key) ? quit.abort() : draw()));
  }
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => quit.abort());
  stdout.on("resize", draw).write(ENTER_SCREEN);
  try {
    await Promise.race([keepFresh(screen, ask, draw), whenAborted(quit.signal)]);
  } finally {
    stdout.write(LEAVE_SCREEN);
  }
  // A question to a run that hangs may still be open.
  process.exit();
}

/** Goes on asking after a failure, since a service comes back. */
async function keepFresh(screen: TopScreen, ask: Ask, draw: () => void): Promise<never> {
  for (;;) {
    draw();
    await sleep(systemClock, REFRESH_MS);
    const asking = ask().then(
      (status) => Object.assign(screen, { status, lostContact: undefined }),
      (error: unknown) => Object.assign(screen, { lostContact: messageOf(error) }),
    );
    if (await finishesWithin(systemClock, PATIENCE_MS, asking)) continue;
    screen.lostContact = "the run does not answer";
    draw();
    await asking;
  }
}
