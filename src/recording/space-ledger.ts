import { dirname } from "node:path";
import { type Disk, systemDisk } from "../system/disk.js";
import type { SpaceGrant, SpaceRequest } from "./space-claims.js";

interface Volume {
  /** By holder. A grant counts in full until its holder is back, however much of it has been written. */
  grants: Map<string, number>;
  /** Claims are answered one at a time, so that no two see the same free space. */
  turn: Promise<unknown>;
}

/** Shares out the free space of each file system among the writers of a run. */
export class SpaceLedger {
  private readonly volumes = new Map<number, Volume>();
  /** The latest claim of each holder. One that was released meanwhile is granted nothing. */
  private readonly claims = new Map<string, SpaceRequest>();

  constructor(private readonly disk: Disk = systemDisk) {}

  async claim(holder: string, request: SpaceRequest): Promise<SpaceGrant> {
    this.release(holder);
    this.claims.set(holder, request);
    const { path, device } = await nearestFolder(this.disk, request.dir);
    const volume = this.volumes.get(device) ?? { grants: new Map(), turn: Promise.resolve() };
    this.volumes.set(device, volume);
    const grant = volume.turn.then(() => this.grant(volume, holder, path, request));
    volume.turn = Promise.allSettled([grant]).then(() => undefined);
    return grant;
  }

  release(holder: string): void {
    this.claims.delete(holder);
    for (const { grants } of this.volumes.values()) grants.delete(holder);
  }

  private async grant({ grants }: Volume, holder: string, path: string, request: SpaceRequest): Promise<SpaceGrant> {
    // Summed before the query: a writer that comes back during it may have written what the answer does not show.
    const promisedBytes = [...grants.values()].reduce((sum, bytes) => sum + bytes, 0);
    const space = await this.disk.space(path);
    const freeBytes = Math.max(0, space.freeBytes - promisedBytes);
    const spareBytes = freeBytes - request.minFreeBytes;
    // Grants shrink as the disk fills, so that an idle writer never sits on what the others need.
    const shareBytes = Math.floor(spareBytes / (2 * Math.max(1, this.claims.size)));
    const isGranted = spareBytes >= request.neededBytes && this.claims.get(holder) === request;
    const grantedBytes = isGranted ? Math.max(request.neededBytes, Math.min(request.wantedBytes, shareBytes)) : 0;
    if (isGranted) grants.set(holder, grantedBytes);
    return { grantedBytes, freeBytes, totalBytes: space.totalBytes };
  }
}

/** The folder itself or, if it has yet to be made, the one that it would be made in. */
export async function nearestFolder(disk: Disk, dir: string): Promise<{ path: string; device: number }> {
  for (let path = dir; ; path = dirname(path)) {
    const facts = await disk.stat(path);
    if (facts) return { path, device: facts.device };
    if (dirname(path) === path) throw new Error(`no part of the path ${dir} exists`);
  }
}
