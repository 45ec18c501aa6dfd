import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { needProgram, needRealTime } from "../support/needs.js";

const MODULE = new URL("../../dist/src/system/linux/wake-promptly.js", import.meta.url);
const POLICIES = ["other", "fifo", "round-robin", "batch"];

/** The policy at the start, and after each second in which the thread says that it slept for that share. */
function policiesAfter(shares, prefix = []) {
  const script = `
    import { readFileSync } from "node:fs";
    import { wakePromptly } from "${MODULE}";
    const print = () => console.log(readFileSync("/proc/thread-self/stat", "utf8").split(") ")[1].split(" ")[38]);
    const onSleep = wakePromptly();
    let nowMs = performance.now();
    print();
    for (const share of ${JSON.stringify(shares)}) {
      for (let ms = 0; ms < 1000; ms++) onSleep(++nowMs - share, nowMs);
      print();
    }`;
  const [program, ...words] = [...prefix, process.execPath, "--input-type=module", "--eval", script];
  const { stdout, stderr } = spawnSync(program, words, { encoding: "utf8" });
  expect(stderr).toBe("");
  return stdout.match(/\d+/g).map((policy) => POLICIES[policy]);
}

test("a thread has a real-time priority only while it sleeps for half of the time", (context) => {
  needRealTime(context);
  expect(policiesAfter([0.6, 0.4, 0, 0.9])).toEqual(["fifo", "fifo", "other", "other", "fifo"]);
});

test.for([
  [["nice", "-n", "1"], "other"],
  [["chrt", "--batch", "0"], "batch"],
  [["chrt", "--rr", "2"], "round-robin"],
])("under %j it keeps the policy %s", ([prefix, policy], context) => {
  needRealTime(context);
  needProgram(context, prefix[0]);
  expect(policiesAfter([0.9, 0], prefix)).toEqual([policy, policy, policy]);
});
