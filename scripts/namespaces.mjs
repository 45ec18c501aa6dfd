import { spawnSync } from "node:child_process";

/**
 * Runs this script again with a network, mounts and processes of its own, and returns only in that second run.
 * It can then use any port, reaches nothing but its own loopback, and leaves nothing behind. Needs root.
 */
export function enterNamespaces() {
  if (process.env.TAKEUP_IN_NAMESPACES) {
    spawnSync("ip", ["link", "set", "lo", "up"], { stdio: "inherit" });
    return;
  }
  const spaces = ["--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"];
  // A shell stays as process 1, to reap orphans.
  const script = ["bash", "-c", '"$@"; exit', "init", process.execPath, ...process.argv.slice(1)];
  const env = { ...process.env, TAKEUP_IN_NAMESPACES: "1", PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const { status, error } = spawnSync("unshare", [...spaces, ...script], { stdio: "inherit", env });
  if (error) throw error;
  process.exit(status ?? 1);
}
