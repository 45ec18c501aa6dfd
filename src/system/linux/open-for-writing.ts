import { closeSync, openSync } from "node:fs";
import { constants } from "node:os";
import { fcntl, lastErrorCode } from "./libc.js";

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;

/** True if some process has the file open for writing, for then the kernel refuses a read lease. False if unknown. */
export function isOpenForWriting(path: string): boolean {
  const fd = openSync(path, "r");
  try {
    // A writer that comes during the lease raises a signal. The usual one, SIGIO, would end us.
    if (fcntl(fd, F_SETSIG, constants.signals.SIGURG) < 0) return false;
    return fcntl(fd, F_SETLEASE, F_RDLCK) < 0 && lastErrorCode() === "EAGAIN";
  } finally {
    closeSync(fd);
  }
}
