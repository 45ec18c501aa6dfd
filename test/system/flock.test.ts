import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { tempDir } from "../support/folders.js";
import { needLinux } from "../support/needs.js";

const LIBC = "../../src/system/linux/libc.js";

/** `tryFlock` on a file system whose every `flock` fails with that code. */
async function failingWith(code) {
  const real = await vi.importActual(LIBC);
  const fail = () => {
    real.koffi.errno(real.koffi.os.errno[code]);
    return -1;
  };
  vi.resetModules();
  vi.doMock(LIBC, () => ({ ...real, libc: () => fail }));
  onTestFinished(() => {
    vi.doUnmock(LIBC);
    vi.resetModules();
  });
  return (await import("../../src/system/linux/flock.js")).tryFlock;
}

test("a lock is held until its file is closed", async (context) => {
  needLinux(context);
  const { tryFlock } = await import("../../src/system/linux/flock.js");
  const path = join(tempDir(), "lock");
  const [first, second] = [openSync(path, "w"), openSync(path, "w")];
  onTestFinished(() => closeSync(second));
  expect([tryFlock(first, path), tryFlock(second, path)]).toEqual([true, false]);
  closeSync(first);
  expect(tryFlock(second, path)).toBe(true);
});

test.for(["ENOLCK", "ENOSYS", "ENOTSUP"])("%s means that the file system has no locks", async (code, context) => {
  needLinux(context);
  expect((await failingWith(code))(0, "lock")).toBeUndefined();
});

test("any other failure names the file", async (context) => {
  needLinux(context);
  const tryFlock = await failingWith("EIO");
  expect(() => tryFlock(0, "/share/lock")).toThrow(/lock \/share\/lock: .*EIO/);
});
