import { addressOf, libc } from "./libc.js";

const fstatfs = libc("int fstatfs(int fd, void *facts)");
// musl has had `preadv2` only since 1.2.5.
const syscall = libc(
  "long syscall(long number, long fd, const void *parts, long count, long at, long high, long flags)",
);

const PREADV2: Partial<Record<string, number>> = { x64: 327, arm64: 286 };
const RWF_NOWAIT = 8;
const TMPFS_MAGIC = 0x01021994;
const STATFS_WORDS = 30;

/** Reads what the kernel has in memory, and never waits for a disk. 0 means that an ordinary read must be tried. */
export type CachedRead = (into: Buffer, position: number) => number;

export function cachedReadOf(fd: number): CachedRead {
  const number = PREADV2[process.arch];
  if (number === undefined) return () => 0;
  const facts = new Uint32Array(STATFS_WORDS);
  // tmpfs refuses the flag, and has no need of it.
  const flags = fstatfs(fd, facts) === 0 && facts[0] === TMPFS_MAGIC ? 0 : RWF_NOWAIT;
  return (into, position) => {
    const part = BigUint64Array.of(addressOf(into), BigInt(into.length));
    return Math.max(0, syscall(number, fd, part, 1, position, 0, flags));
  };
}
