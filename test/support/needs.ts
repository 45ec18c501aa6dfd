import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { getPriority } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

const SAMPLES = fileURLToPath(new URL("../../../shared/samples", import.meta.url));

/** Skips the test on a user's machine, and fails it in CI. */
function need(context, present, reason) {
  if (present) return;
  if (process.env.CI) throw new Error(reason);
  context.skip(reason);
}

export function needProgram(context, ...names) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/sbin"];
  for (const name of names) {
    const installed = folders.some((folder) => existsSync(join(folder, name)));
    need(context, installed, `${name} is not installed`);
  }
}

export function needLinux(context) {
  need(context, process.platform === "linux", "needs Linux");
}

/** For mounts and network namespaces. A container's root may have neither. */
export function needRoot(context) {
  const allowed = process.getuid?.() === 0 && spawnSync("unshare", ["--mount", "--net", "true"]).status === 0;
  need(context, allowed, "needs root, with the right to mount and to make namespaces");
}

/** The path of a real sample file, such as `wav/bbb_2ch_44kHz.wav`. */
export function needSample(context, name) {
  const path = join(SAMPLES, name);
  need(context, existsSync(path), `the sample ${name} is not in ../shared/samples`);
  return path;
}

/** Skips in CI too: whether a container's root may have it is the host's choice. */
export function needRealTime(context) {
  needLinux(context);
  needProgram(context, "chrt");
  const allowed = spawnSync("chrt", ["--fifo", "2", "true"]).status === 0 && getPriority() <= 0;
  if (!allowed) context.skip("needs the right to a real-time priority");
}
