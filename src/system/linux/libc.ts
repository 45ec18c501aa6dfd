// The way into the C library. Constants and layouts in this folder are those of 64-bit little-endian Linux.
import { createRequire } from "node:module";
import { getSystemErrorMap } from "node:util";
import type Koffi from "koffi";

// Its CommonJS entry loads in less time than its ES module.
export const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");

// Node's own symbols: that is the right C library under glibc and musl alike.
const library = koffi.load(null);

type Argument = number | bigint | string | ArrayBufferView | null;

/** Declares a C function from its prototype. The symbol is looked up at the first call. */
export function libc<Result = number>(prototype: string): (...args: Argument[]) => Result {
  let call: ((...args: Argument[]) => Result) | undefined;
  return (...args) => {
    call ??= library.func(prototype) as (...args: Argument[]) => Result;
    return call(...args);
  };
}

/** The name and meaning of the error of the last call. Ask before making another. */
function lastError(errno = koffi.errno()): [code: string, meaning: string] {
  return getSystemErrorMap().get(-errno) ?? [`errno ${errno}`, "unknown error"];
}

export function lastErrorCode(): string {
  return lastError()[0];
}

/** The last call's failure, shaped like Node's own errors. */
export function systemError(operation: string, errno?: number): Error {
  const [code, meaning] = lastError(errno);
  return Object.assign(new Error(`${operation}: ${meaning} (${code})`), { code });
}

/** Passes a call's result on, or throws if it reports a failure. */
export function checked(result: number, operation: string): number {
  if (result < 0) throw systemError(operation);
  return result;
}

/** Where a buffer's bytes are. They stay there only while the buffer is referenced. */
export function addressOf(data: ArrayBufferView): bigint {
  // V8 keeps small typed arrays in its moving heap until their ArrayBuffer is asked for.
  return koffi.address(data.buffer) + BigInt(data.byteOffset);
}

export const fcntl = libc("int fcntl(int fd, int command, long argument)");
const F_DUPFD_CLOEXEC = 1030;

/** A second descriptor for the same open file, which children do not inherit. */
export function duplicate(fd: number): number {
  return checked(fcntl(fd, F_DUPFD_CLOEXEC, 3), `duplicate descriptor ${fd}`);
}
