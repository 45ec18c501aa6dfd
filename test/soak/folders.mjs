// What other programs do to the recordings' disks: fill them, take sealed files, and leave files of their own.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { SMALL_DISKS } from "./recipe.mjs";

/** Two of them have names that the sink will want. Each holds its own name. */
export const FOREIGN_FILES = ["notes.txt", "000002.bin", "000004.bin.part"];

export function mountDisks(folder) {
  for (const [disk, size] of Object.entries(SMALL_DISKS)) {
    fs.mkdirSync(join(folder, disk));
    execFileSync("mount", ["-t", "tmpfs", "-o", `size=${size}`, "tmpfs", join(folder, disk)]);
  }
}

/** Leaves ordinary folders with the same contents. */
export function unmountDisks(folder) {
  for (const path of Object.keys(SMALL_DISKS).map((disk) => join(folder, disk))) {
    execFileSync("cp", ["-a", path, `${path}.copy`]);
    execFileSync("umount", ["--lazy", path]);
    fs.renameSync(`${path}.copy`, path);
  }
}

export function fillDisk(folder, disk) {
  try {
    for (;;) fs.appendFileSync(join(folder, disk, "ballast"), Buffer.alloc(1 << 20));
  } catch (error) {
    if (error.code !== "ENOSPC") throw error;
  }
}

export function emptyDisk(folder, disk) {
  fs.rmSync(join(folder, disk, "ballast"), { force: true });
}

export function prepareFolder(folder, dir) {
  for (const path of [dir, join("vault", dir), join("moved", dir)])
    fs.mkdirSync(join(folder, path), { recursive: true });
  for (const name of FOREIGN_FILES) fs.writeFileSync(join(folder, dir, name), name);
}

/** The names of the files that takeup has put in a recording's folder. */
export function ownFiles(folder, dir) {
  return fs.readdirSync(join(folder, dir)).filter((name) => name !== ".takeup" && !FOREIGN_FILES.includes(name));
}

export function moveSealed(folder, dir, most = Infinity) {
  const sealed = ownFiles(folder, dir).filter((name) => name.endsWith(".bin"));
  for (const name of sealed.slice(-most)) {
    fs.copyFileSync(join(folder, dir, name), join(folder, "moved", dir, name), fs.constants.COPYFILE_EXCL);
    fs.rmSync(join(folder, dir, name));
  }
}

export function readCatalog(folder, dir) {
  const path = join(folder, dir, ".takeup/catalog.jsonl");
  const lines = fs.existsSync(path) ? fs.readFileSync(path, "utf8").split("\n").slice(1, -1) : [];
  return lines.map((line) => JSON.parse(line));
}

/** A catalog forgets segments that are gone, so their entries are kept here, and doomed files if there is time. */
export function rescueSegments(folder, dir, recording) {
  for (const { type, segment } of readCatalog(folder, dir)) {
    if (type !== "sealed" || recording.rescued[segment.id]) continue;
    recording.rescued[segment.id] = segment;
    try {
      if (recording.deletes && !recording.hooked)
        fs.copyFileSync(join(folder, dir, segment.path), join(folder, "vault", dir, segment.path));
    } catch (error) {
      if (error.code !== "ENOENT") throw error;
    }
  }
}
