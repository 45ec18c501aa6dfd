import { randomBytes } from "node:crypto";
import { dirname, join } from "node:path";
import { sleep, systemClock } from "../system/clock.js";
import { type Disk, isDiskFull, isMissing } from "../system/disk.js";
import { PermanentError } from "../system/errors.js";
import { tryLock } from "../system/file-lock.js";
import type { Catalog, Entry } from "./catalog.js";
import { CatalogFile } from "./catalog-file.js";
import { allFinished, withFile, writeAll } from "./disk-io.js";
import { Layout } from "./layout.js";

/** Room that is held for the catalog, last index blocks and sidecars, and given up when the disk is full. */
export const RESERVE_BYTES = 64 * 1024;
const LOCK_POLL_MS = 10;

/** A recording's folder in the hands of its one writer. */
export class Store {
  readonly layout: Layout;
  readonly file: CatalogFile;
  /** False with `sync: never`. */
  isDurable = true;
  hasReserve = false;
  private unlock: (() => void) | undefined;
  private remaking: Promise<boolean> | undefined;
  private readonly changedFolders = new Set<string>();
  private folderSyncs: Promise<unknown> = Promise.resolve();

  /** `beforeMaking` throws if the folder must not be made. */
  constructor(
    readonly dir: string,
    readonly disk: Disk,
    readonly beforeMaking: () => Promise<void> = async () => {},
  ) {
    this.layout = new Layout(dir, () => this.file.header.id);
    this.file = new CatalogFile(disk, this.layout);
  }

  get catalog(): Catalog {
    return this.file.catalog;
  }

  /** Makes the folder if need be, locks it and reads the catalog. */
  async acquire(lockWaitMs: number): Promise<void> {
    if (this.unlock) return;
    await this.makeAndLock(lockWaitMs);
    await this.file.load();
  }

  add(entry: Entry): void {
    this.file.add(entry);
  }

  async save(): Promise<void> {
    try {
      await this.usingReserve(() => this.file.flush(this.isDurable));
    } catch (error) {
      if (!isMissing(error)) throw error;
      await this.remake();
      await this.file.flush(this.isDurable);
    }
  }

  /** Makes the books again if they were deleted under us, and tells whether they were. */
  remake(): Promise<boolean> {
    const remake = async () => {
      if (await this.disk.stat(this.layout.indexFolder())) return false;
      await this.beforeMaking();
      this.unlock?.();
      await this.makeAndLock(0);
      this.file.forgetFile();
      this.hasReserve = false;
      return true;
    };
    this.remaking ??= remake().finally(() => {
      this.remaking = undefined;
    });
    return this.remaking;
  }

  /** For the small writes that finish what is already recorded. */
  async usingReserve<T>(write: () => Promise<T>): Promise<T> {
    try {
      return await write();
    } catch (error) {
      if (!isDiskFull(error) || !(await this.dropReserve())) throw error;
      return write();
    }
  }

  async makeReserve(): Promise<void> {
    const { disk } = this;
    try {
      // Zeros would take no room on a file system that compresses.
      await withFile(disk, this.reservePath, "replace", (fd) => writeAll(disk, fd, [randomBytes(RESERVE_BYTES)], 0));
    } catch (error) {
      await this.dropReserve();
      throw error;
    }
    this.hasReserve = true;
  }

  async makeFolder(path: string): Promise<void> {
    const outermost = await this.disk.makeFolder(path);
    for (let made = path; outermost && made.length >= outermost.length; made = dirname(made)) this.changed(made);
  }

  /** Notes that a name was added or removed, for `syncFolders`. */
  changed(path: string): void {
    if (this.isDurable) this.changedFolders.add(dirname(path));
  }

  /** One at a time, so that no caller goes on while another is still syncing its folder. */
  syncFolders(): Promise<unknown> {
    const sync = async (folder: string) => {
      this.changedFolders.delete(folder);
      await this.disk.syncFolder(folder).catch((error) => {
        this.changedFolders.add(folder);
        throw error;
      });
    };
    const work = this.folderSyncs.then(() => allFinished([...this.changedFolders].map(sync)));
    this.folderSyncs = Promise.allSettled([work]).then(() => undefined);
    return work;
  }

  async release(): Promise<void> {
    try {
      if (this.unlock) await this.dropReserve();
    } finally {
      this.unlock?.();
      this.unlock = undefined;
    }
  }

  private get reservePath(): string {
    return join(this.layout.books, "reserve");
  }

  private dropReserve(): Promise<boolean> {
    this.hasReserve = false;
    return this.disk.remove(this.reservePath);
  }

  private async makeAndLock(waitMs: number): Promise<void> {
    await this.beforeMaking();
    await this.makeFolder(this.layout.indexFolder());
    for (let waitedMs = 0; ; waitedMs += LOCK_POLL_MS) {
      this.unlock = tryLock(join(this.layout.books, "lock"));
      if (this.unlock) return;
      if (waitedMs >= waitMs) {
        throw new PermanentError(`another takeup is writing to ${this.dir}: stop it, or use another folder`);
      }
      // The holder is another process, which no injected clock can hurry.
      await sleep(systemClock, LOCK_POLL_MS);
    }
  }
}
