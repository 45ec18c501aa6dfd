// Disks and recordings are looked at by a process of its own, which exists only while somebody asks. A long catalog
// or a dead share then costs the supervisor neither its event loop nor its few file-system threads.
import { type ChildProcess, fork } from "node:child_process";
import { type Clock, finishesWithin } from "../../system/clock.js";
import { packageFile } from "../../system/package-file.js";
import type { SurveyedSink } from "./surveyed-sink.js";

const FRESH_MS = 1000;
const ANSWER_LIMIT_MS = 10_000;
const IDLE_LIMIT_MS = 30_000;

export class Surveyor {
  readonly #sinks: () => SurveyedSink[];
  readonly #clock: Clock;
  #child: ChildProcess | undefined;
  #answer: Promise<string> | undefined;
  #cancelTimers: (() => void)[] = [];

  constructor(sinks: () => SurveyedSink[], clock: Clock) {
    this.#sinks = sinks;
    this.#clock = clock;
  }

  /** The JSON of a `Storage`. However many ask, they share one survey. */
  survey(): Promise<string> {
    this.#answer ??= this.#ask().finally(() => {
      if (!this.#child) return this.stop();
      const expire = () => {
        this.#answer = undefined;
      };
      this.#cancelTimers = [this.#clock.after(FRESH_MS, expire), this.#clock.after(IDLE_LIMIT_MS, () => this.stop())];
    });
    return this.#answer;
  }

  /** The process only reads, so it can be killed. It is not waited for: on a dead share it may linger. */
  stop(): void {
    for (const cancel of this.#cancelTimers.splice(0)) cancel();
    this.#child?.kill("SIGKILL");
    if (this.#child?.connected) this.#child.disconnect();
    this.#child = undefined;
    this.#answer = undefined;
  }

  async #ask(): Promise<string> {
    for (const cancel of this.#cancelTimers.splice(0)) cancel();
    this.#child ??= this.#start();
    const answer = exchange(this.#child, this.#sinks());
    if (await finishesWithin(this.#clock, ANSWER_LIMIT_MS, answer)) return answer;
    throw new Error("the survey of the disks takes too long");
  }

  #start(): ChildProcess {
    const child = fork(packageFile("dist/src/observe/survey/main.js"), {
      execArgv: [],
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
      env: { ...process.env, UV_THREADPOOL_SIZE: "16" },
    });
    const forget = () => {
      if (this.#child === child) this.#child = undefined;
    };
    child.on("error", forget).on("disconnect", forget).unref();
    return child;
  }
}

function exchange(child: ChildProcess, sinks: SurveyedSink[]): Promise<string> {
  return new Promise((resolve, reject) => {
    const settle = (answer?: unknown) => {
      child.off("message", settle).off("disconnect", settle).off("error", settle);
      if (typeof answer === "string") resolve(answer);
      else reject(answer ?? new Error("the survey of the disks ended early"));
    };
    child.on("message", settle).on("disconnect", settle).on("error", settle).send(sinks);
  });
}
