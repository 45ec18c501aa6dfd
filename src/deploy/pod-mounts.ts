// Where a pod's one data volume must appear, so that every folder of the recipe is on it.
import { posix } from "node:path";
import type { Plan } from "../plan/plan.js";
import { UsageError } from "../system/errors.js";

export const DATA_DIR = "/data";
export const CONFIG_DIR = "/etc/takeup";
/** A link to the ConfigMap's file. Relative paths start at the link, and so fall on the volume. */
export const POD_RECIPE = `${DATA_DIR}/recipe.yaml`;

export interface PodMount {
  mountPath: string;
  subPath?: string;
}

/** The volume may appear inside these, but must not hide them. */
const SHARED_DIRS = "/ /etc /run /tmp /usr /usr/local /usr/share /var /var/lib /var/run".split(" ");
/** Nor may it appear inside these. */
const RESERVED_DIRS = [CONFIG_DIR, ..."/bin /dev /lib /proc /sbin /sys /usr/bin /usr/lib".split(" ")];
const IMAGE_DIRS = ["/usr/local/bin", "/usr/local/lib"];

export function dataMounts({ sources }: Plan): PodMount[] {
  const paths = new Set([DATA_DIR]);
  for (const { name, settings } of sources.flatMap(({ sinks }) => sinks)) {
    if (settings.type !== "file") continue;
    for (const dir of [settings.dir, ...settings.space.spill_to]) paths.add(mountPointFor(dir, name));
    if (typeof settings.require_mount === "string") paths.add(settings.require_mount);
  }
  return [...paths].sort().map((mountPath) => {
    if (mountPath === DATA_DIR) return { mountPath };
    const inData = isInside(mountPath, DATA_DIR);
    return { mountPath, subPath: inData ? posix.relative(DATA_DIR, mountPath) : `absolute${mountPath}` };
  });
}

/** As high up as is safe, so that a reload can add folders beside this one. */
function mountPointFor(dir: string, sink: string): string {
  const parts = dir.split("/");
  const path = parts.map((_, last) => parts.slice(0, last + 1).join("/") || "/").find((p) => !SHARED_DIRS.includes(p));
  if (path !== undefined && ![...RESERVED_DIRS, ...IMAGE_DIRS].some((taken) => isInside(dir, taken))) return path;
  throw new UsageError(
    `sink "${sink}" records to ${dir}, where a pod's volume cannot be mounted: ` +
      `use a relative dir, or one under ${DATA_DIR}`,
  );
}

function isInside(path: string, dir: string): boolean {
  return `${path}/`.startsWith(`${dir}/`);
}
