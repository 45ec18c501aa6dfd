import { closeSync, fstatSync, ftruncateSync } from "node:fs";
import { type Memory, WINDOW_BYTES } from "../memory.js";
import { checked, koffi, libc, systemError } from "./libc.js";

const memfdCreate = libc("int memfd_create(const char *name, unsigned int flags)");
const mmap = libc<number | bigint>(
  "intptr_t mmap(uintptr_t at, size_t bytes, int prot, int flags, int fd, long offset)",
);
const munmap = libc("int munmap(uintptr_t at, size_t bytes)");
const fallocate = libc("int fallocate(int fd, int mode, long offset, long bytes)");

const MFD_CLOEXEC = 1;
const READ_WRITE = 3;
const MAP_SHARED = 1;
const MAP_ZEROS_IN_PLACE = 0x2 | 0x10 | 0x20 | 0x4000; // PRIVATE, FIXED, ANONYMOUS, NORESERVE
const PUNCH_HOLE_KEEP_SIZE = 3;

/** A file in memory that lasts as long as some process holds the descriptor. */
export function createSharedMemory(): number {
  return checked(memfdCreate("takeup-ring", MFD_CLOEXEC), "create a ring's memory");
}

interface Window {
  address: bigint;
  /** Its views that the garbage collector has not yet freed, and one for the open memory. */
  users: number;
}

function leave(window: Window): void {
  if (--window.users === 0) checked(munmap(window.address, WINDOW_BYTES), "unmap a ring");
}

// Touching a view of unmapped memory would crash the process, so addresses are given up only after their views.
const views = new FinalizationRegistry(leave);

function map(at: bigint, flags: number, fd: number, offset: number): bigint {
  const address = BigInt(mmap(at, WINDOW_BYTES, READ_WRITE, flags, fd, offset));
  if (address === -1n) throw systemError("map a ring's memory");
  return address;
}

/** Maps the file piece by piece, growing it as needed. It takes over the descriptor. */
export function mapSharedMemory(fd: number): Memory {
  const windows = new Map<number, Window>();

  function windowAt(start: number): Window {
    let window = windows.get(start);
    if (!window) {
      if (fstatSync(fd).size < start + WINDOW_BYTES) ftruncateSync(fd, start + WINDOW_BYTES);
      window = { address: map(0n, MAP_SHARED, fd, start), users: 1 };
      windows.set(start, window);
    }
    return window;
  }

  return {
    region(offset, bytes) {
      const within = offset % WINDOW_BYTES;
      const window = windowAt(offset - within);
      const view = koffi.view(window.address + BigInt(within), bytes);
      window.users++;
      views.register(view, window);
      return Buffer.from(view);
    },
    discard(offset, bytes) {
      checked(fallocate(fd, PUNCH_HOLE_KEEP_SIZE, offset, bytes), "free a ring's memory");
    },
    close() {
      for (const window of windows.values()) {
        // Lets go of the file now; the collector may take long to free the views.
        map(window.address, MAP_ZEROS_IN_PLACE, -1, 0);
        leave(window);
      }
      windows.clear();
      closeSync(fd);
    },
  };
}
