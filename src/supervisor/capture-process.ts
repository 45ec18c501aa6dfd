import { parse } from "node:path";
import { createInterface } from "node:readline";
import { execa, type Options } from "execa";
import { type Message, Peer } from "../capture/peer.js";
import {
  type CaptureMethods,
  type Failure,
  type Job,
  SET_ASIDE_CERTS,
  type SupervisorMethods,
} from "../capture/protocol.js";
import { codeOf, messageOf } from "../system/errors.js";
import { packageFile } from "../system/package-file.js";
import { guardingSpawn } from "../system/spawn-guard.js";
import { type Channel, type Holdings, handlesOf } from "./holdings.js";

const ENTRY = "dist/src/capture/main.js";
/**
 * A capture process makes little garbage, and V8 would let 48 MiB of it pile up. V8's four helper threads would all
 * compile at once when a flood begins, just when receiving needs the processor.
 */
const NODE_FLAGS = ["--max-semi-space-size=4", "--v8-pool-size=1"];
/** A sync that takes seconds holds one of these, and must leave some for the writes of other sinks. */
const POOL_THREADS = "16";

export interface Exit {
  code: number | null;
  signal: string | null;
}

export interface CaptureSetup {
  holdings: Holdings;
  /** The run's lock. A capture process holds it too, so that a new run waits for those of a killed one. */
  lockFd: number | undefined;
  runId: string;
  methods: Omit<SupervisorMethods, "child">;
  onOutput(line: string): void;
  onExit(exit: Exit): void;
}

/** One child process, from its start to its exit. */
export class CaptureProcess {
  readonly peer: Peer<CaptureMethods, SupervisorMethods>;
  readonly pid: number | undefined;
  /** Resolves some time after `onExit`. */
  readonly gone: Promise<void>;
  readonly kill: () => void;
  private readonly channel: Channel | undefined;
  private passed = new Set<number>();
  /** Process groups of the commands that it runs. */
  private readonly children = new Set<number>();
  private exited = false;

  constructor(name: string, jobs: Job[], { holdings, lockFd, runId, methods, onOutput, onExit }: CaptureSetup) {
    this.channel = holdings.openChannel();
    const extra = this.channel ? ["ipc", this.channel.theirs, lockFd ?? "ignore"] : [...inheritedSockets(jobs), "ipc"];
    const options = {
      // Ours may be deleted in the months of a run. All paths of a plan are absolute.
      cwd: parse(process.execPath).root,
      stdio: ["inherit", "inherit", "pipe", ...extra] as Options["stdio"],
      env: { ...captureEnvironment(), TAKEUP_RUN_ID: runId },
      serialization: "json",
      buffer: false,
      reject: false,
      // If we die, it has files to seal.
      cleanup: false,
    } as const;
    const child = this.launch(() => execa(process.execPath, [...NODE_FLAGS, packageFile(ENTRY), name], options));
    this.pid = child.pid;
    // After a failed start, Node would signal whatever number stands in the place of the pid.
    this.kill = () => child.pid !== undefined && child.kill("SIGKILL");
    // A failure to send means that it has died, which "exit" reports.
    const send = (message: Message) => child.connected && child.send(message, () => {});
    this.peer = new Peer(send, { ...methods, child: ({ pid, alive }) => this.trackChild(pid, alive) });
    const finish = (exit: Exit) => {
      if (this.exited) return;
      this.exited = true;
      this.channel?.close();
      for (const pid of this.children) this.trackChild(pid, true);
      onExit(exit);
      this.peer.close();
    };
    child.on("message", (message) => void this.peer.receive(message as Message));
    // execa's promise also waits for the pipes to close, and a successor has no time for that.
    child.on("exit", (code, signal) => finish({ code, signal }));
    if (child.stderr) createInterface({ input: child.stderr }).on("line", onOutput);
    this.gone = child.then((result) => {
      if (child.pid === undefined) onOutput(messageOf(result));
      finish({ code: result.exitCode ?? null, signal: result.signal ?? null });
    });
  }

  apply(jobs: Job[], reload: boolean): Promise<Failure[]> {
    const missing = [...new Set(handlesOf(jobs))].filter((handle) => !this.passed.has(handle));
    try {
      const sent = this.exited ? [] : (this.channel?.send(missing) ?? []);
      for (const handle of sent) this.passed.add(handle);
      if (sent.length > 0) this.peer.tell("descriptors", sent);
    } catch {
      // It is dead or not reading. Either way its successor gets the jobs.
      this.kill();
    }
    return this.peer.ask("apply", { jobs, reload });
  }

  settle(jobs: Job[]): void {
    const handles = handlesOf(jobs);
    this.passed = new Set(handles.filter((handle) => this.passed.has(handle)));
    this.peer.tell("settle", handles);
  }

  private launch<Child>(spawn: () => Child): Child {
    try {
      return guardingSpawn(spawn);
    } catch (error) {
      this.channel?.close();
      throw error;
    } finally {
      this.channel?.started();
    }
  }

  private trackChild(pid: number, alive: boolean): void {
    if (!alive) this.children.delete(pid);
    else if (this.exited) killGroup(pid);
    else this.children.add(pid);
  }
}

/** Node takes a tenth of a second to read extra certificates. A capture process only hands them on to its commands. */
function captureEnvironment(): Record<string, string | undefined> {
  const { UV_THREADPOOL_SIZE = POOL_THREADS, NODE_EXTRA_CA_CERTS } = process.env;
  return { UV_THREADPOOL_SIZE, NODE_EXTRA_CA_CERTS: undefined, [SET_ASIDE_CERTS]: NODE_EXTRA_CA_CERTS };
}

/** On the portable path an inherited socket reaches the child under its own number. */
function inheritedSockets(jobs: Job[]): (number | "ignore")[] {
  const fds = jobs.flatMap(({ plan: { settings } }) => (settings.type === "udp" ? (settings.fd ?? []) : []));
  return Array.from({ length: Math.max(2, ...fds) - 2 }, (_, place) =>
    fds.includes(place + 3) ? place + 3 : "ignore",
  );
}

function killGroup(pid: number): void {
  try {
    process.kill(process.platform === "win32" ? pid : -pid, "SIGKILL");
  } catch (error) {
    if (codeOf(error) !== "ESRCH" && codeOf(error) !== "EPERM") throw error;
  }
}
