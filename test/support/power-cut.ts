import {
  existsSync,
  fstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { quickDisk } from "./file-sink.js";

/**
 * A disk that knows what a power cut would leave of `root`: a file's bytes as of its last sync, and a folder's
 * names as of its own. `beforeChange` is called ahead of each operation that changes anything.
 */
export function powerCutDisk(root, beforeChange) {
  /** By inode. A new file gets a new object, as inode numbers are reused. */
  const files = new Map();
  /** By folder: its names, each a file or null for a folder. */
  const folders = new Map();
  const namesIn = (folder) =>
    readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return [[path, null]];
      return entry.name.startsWith("lock") ? [] : [[path, files.get(statSync(path).ino)]];
    });

  const changes = {
    ...quickDisk,
    async open(path, mode) {
      const isNew = !existsSync(path);
      const fd = await quickDisk.open(path, mode);
      if (isNew) files.set(fstatSync(fd).ino, { synced: Buffer.alloc(0) });
      return fd;
    },
    async sync(fd) {
      const { ino, size } = fstatSync(fd);
      const synced = Buffer.alloc(size);
      readSync(fd, synced, 0, size, 0);
      files.get(ino).synced = synced;
    },
    async syncFolder(path) {
      if (existsSync(path)) folders.set(path, namesIn(path));
    },
  };
  let turn = Promise.resolve();
  const disk = { ...quickDisk };
  for (const name of "open write truncate sync syncFolder rename remove makeFolder removeFolder".split(" ")) {
    disk[name] = (...args) => {
      const work = turn.then(() => {
        if (args[1] !== "read") beforeChange();
        return changes[name](...args);
      });
      turn = Promise.allSettled([work]);
      return work;
    };
  }

  /** `keepsNames`: a journal saved every name. `keepsData(path)`: that file's unsynced bytes reached the disk. */
  function image({ keepsNames = false, keepsData = (_path) => false } = {}, folder = root) {
    return (keepsNames ? namesIn(folder) : (folders.get(folder) ?? [])).flatMap(([path, file]) => {
      if (file === null) return [[relative(root, path), null], ...image({ keepsNames, keepsData }, path)];
      return [[relative(root, path), keepsNames && keepsData(path) ? readFileSync(path) : file.synced]];
    });
  }
  return { disk, image };
}

export function restoreImage(image, root) {
  for (const [name, data] of image) {
    const path = join(root, name);
    mkdirSync(data === null ? path : dirname(path), { recursive: true });
    if (data !== null) writeFileSync(path, data);
  }
}
