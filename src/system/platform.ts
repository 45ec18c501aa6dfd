/** True where shared memory and batched system calls are used; false on the portable path. */
export function hasFastPath(): boolean {
  const forcedOff = !["", "0"].includes(process.env.TAKEUP_PORTABLE ?? "");
  return !forcedOff && process.platform === "linux" && ["x64", "arm64", "riscv64", "loong64"].includes(process.arch);
}
