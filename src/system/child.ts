import { existsSync } from "node:fs";
import type { Readable, Writable } from "node:stream";
import { logOutput } from "./child-output.js";
import { type Clock, sleep } from "./clock.js";
import { codeOf, messageOf, PermanentError } from "./errors.js";
import type { Report } from "./report.js";
import { guardingSpawn } from "./spawn-guard.js";

export interface ChildOptions {
  command: string[];
  cwd: string;
  /** Added to our own environment. */
  env?: Record<string, string>;
  /** The stream that carries data. Output that carries none goes to the log, as `command.output`. */
  pipe?: "stdin" | "stdout";
}

/** A source's or sink's context will do. */
export interface ChildContext {
  readonly clock: Clock;
  readonly report: Report;
  adopt(pid: number): () => void;
}

export interface ChildExit {
  code: number | null;
  signal: string | null;
}

export interface Child {
  readonly pid: number;
  readonly stdin: Writable | null;
  readonly stdout: Readable | null;
  /** Resolves when the command itself exits. Its own children may live on until `end`. */
  readonly exited: Promise<ChildExit>;
  /** Ends the whole process group: SIGTERM, then SIGKILL after the grace. Always call it, also after `exited`. */
  end(graceMs: number): Promise<ChildExit>;
  /** `ffmpeg exited with status 1: <its last line of output>`. */
  explain(exit: ChildExit): string;
}

const HAS_GROUPS = process.platform !== "win32";
const GROUP_POLL_MS = 20;

/** Starts a user's command in a process group of its own. Throws a `PermanentError` if it can never start. */
export async function startChild(options: ChildOptions, context: ChildContext): Promise<Child> {
  const { execa } = await import("execa");
  const [program = "", ...words] = options.command;
  const subprocess = guardingSpawn(() =>
    execa(program, words, {
      cwd: options.cwd,
      env: options.env ?? {},
      stdin: options.pipe === "stdin" ? "pipe" : "ignore",
      detached: HAS_GROUPS,
      buffer: false,
      encoding: "buffer",
      reject: false,
    }),
  );
  const { pid, stdin, stdout, stderr } = subprocess;
  if (pid === undefined) throw startFailure(program, options.cwd, await subprocess);
  const disown = context.adopt(pid);
  const output = logOutput(options.pipe === "stdout" ? [stderr] : [stdout, stderr], program, context);
  // execa's own promise also waits for the pipes, which a grandchild can hold open.
  const exited = new Promise<ChildExit>((resolve) => {
    subprocess.once("exit", (code, signal) => resolve({ code, signal }));
  });
  // Without a listener, execa and Node both throw away output that is not read at once.
  if (options.pipe === "stdout") stdout.on("readable", () => {});

  const signalGroup = (signal: NodeJS.Signals | 0) => {
    try {
      return process.kill(HAS_GROUPS ? -pid : pid, signal);
    } catch (error) {
      // macOS answers EPERM for a group of zombies.
      if (codeOf(error) === "ESRCH" || codeOf(error) === "EPERM") return false;
      throw error;
    }
  };
  const endGroup = async (graceMs: number) => {
    const { clock, report } = context;
    const deadline = clock.monotonic() + graceMs;
    let alive = signalGroup("SIGTERM");
    while (alive && clock.monotonic() < deadline) {
      await sleep(clock, Math.min(GROUP_POLL_MS, deadline - clock.monotonic()));
      alive = signalGroup(0);
    }
    if (alive && signalGroup("SIGKILL")) {
      report("warn", "command.killed", { pid, message: `${program} did not end within its grace period: killed` });
    }
    const exit = await exited;
    disown();
    await output.close();
    return exit;
  };
  let ending: Promise<ChildExit> | undefined;
  return {
    pid,
    stdin: options.pipe === "stdin" ? (stdin as Writable | null) : null,
    stdout: options.pipe === "stdout" ? stdout : null,
    exited,
    end: (graceMs) => (ending ??= endGroup(graceMs)),
    explain({ code, signal }) {
      const how = signal === null ? `exited with status ${code}` : `was ended by ${signal}`;
      return `${program} ${how}${output.lastLine === "" ? "" : `: ${output.lastLine}`}`;
    },
  };
}

function startFailure(program: string, cwd: string, failure: unknown): Error {
  const refuse = (why: string) => new PermanentError(`cannot run ${program}: ${why}`);
  if (!existsSync(cwd)) return refuse(`the folder ${cwd} does not exist: create it or change "cwd"`);
  switch (codeOf(failure)) {
    case "ENOENT":
    case "ENOTDIR":
      return refuse('no such program. Install it, or give its path as the first word of "command"');
    case "EACCES":
      return refuse("permission denied. Make it executable");
    default:
      return new Error(`cannot run ${program}: ${messageOf(failure)}`);
  }
}
