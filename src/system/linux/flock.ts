import { koffi, lastErrorCode, libc, systemError } from "./libc.js";

const flock = libc("int flock(int fd, int operation)");
const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;

/**
 * False if another open file holds the lock. It lasts until the last copy of the descriptor closes.
 * Undefined where the file system has no such locks, as on Lustre without its flock option.
 */
export function tryFlock(fd: number, path: string): boolean | undefined {
  if (flock(fd, EXCLUSIVE_WITHOUT_WAITING) === 0) return true;
  // Node has no name for this one, which NFS gives without its lock daemon.
  if (koffi.errno() === koffi.os.errno.ENOLCK) return undefined;
  const code = lastErrorCode();
  if (code === "EAGAIN") return false;
  if (code === "ENOSYS" || code === "ENOTSUP") return undefined;
  throw systemError(`lock ${path}`);
}
