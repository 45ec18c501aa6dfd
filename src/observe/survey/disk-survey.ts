import { realpath, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { nearestFolder } from "../../recording/space-ledger.js";
import { type Clock, finishesWithin } from "../../system/clock.js";
import { systemDisk } from "../../system/disk.js";
import { messageOf } from "../../system/errors.js";
import { msUntilFull } from "../disk-outlook.js";
import type { Disk, Storage } from "../page-data.js";
import type { SurveyedSink } from "./surveyed-sink.js";

type Space = Pick<Disk, "mount" | "sizeBytes" | "freeBytes">;

const ANSWER_LIMIT_MS = 3000;

export class DiskSurvey {
  readonly #clock: Clock;
  /** By folder. A disk is not asked again while an earlier question is open. */
  readonly #open = new Map<string, Promise<Space>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The disks that the sinks write to, the first to fill first. */
  async of(sinks: SurveyedSink[], recordedBytes: (dir: string) => number): Promise<Omit<Storage, "recordings">> {
    const byDevice = new Map<number, Promise<Space>>();
    const groups = new Map<string, { space: Space; sinks: SurveyedSink[] }>();
    const unknown: Storage["unknown"] = [];
    const place = async (sink: SurveyedSink) => {
      const asking = this.#ask(sink.currentDir, byDevice);
      if (!(await finishesWithin(this.#clock, ANSWER_LIMIT_MS, asking))) throw new Error("The disk gives no answer");
      const space = await asking;
      const group = groups.get(space.mount) ?? { space, sinks: [] };
      groups.set(space.mount, group);
      group.sinks.push(sink);
    };
    await Promise.all(
      sinks.map((sink) =>
        place(sink).catch((error) => unknown.push({ dir: sink.currentDir, error: messageOf(error) })),
      ),
    );

    const disks = [...groups.values()].map(({ space, sinks }): Disk => {
      const writers = sinks.map((sink) => ({ ...sink, recordedBytes: recordedBytes(sink.dir) }));
      return {
        ...space,
        sinks: sinks.map(({ name }) => name).sort(),
        bytesPerSecond: sinks.reduce((sum, sink) => sum + sink.bytesPerSecond, 0),
        fullInMs: msUntilFull(space.freeBytes, writers),
      };
    });
    const fullIn = ({ fullInMs }: Disk) => fullInMs ?? Number.MAX_VALUE;
    disks.sort((a, b) => fullIn(a) - fullIn(b) || a.mount.localeCompare(b.mount));
    return { disks, unknown };
  }

  #ask(dir: string, byDevice: Map<number, Promise<Space>>): Promise<Space> {
    const asking =
      this.#open.get(dir) ??
      nearestFolder(systemDisk, dir)
        .then(({ path, device }) => {
          const space = byDevice.get(device) ?? spaceAt(path, device);
          byDevice.set(device, space);
          return space;
        })
        .finally(() => this.#open.delete(dir));
    this.#open.set(dir, asking);
    return asking;
  }
}

async function spaceAt(path: string, device: number): Promise<Space> {
  const { totalBytes, freeBytes } = await systemDisk.space(path);
  let mount = await realpath(path);
  while (dirname(mount) !== mount && (await stat(dirname(mount))).dev === device) mount = dirname(mount);
  return { mount, sizeBytes: totalBytes, freeBytes };
}
