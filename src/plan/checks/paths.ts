import { dirname } from "node:path";

/** The path, then each folder above it. */
export function selfAndAbove(path: string): string[] {
  const paths = [path];
  for (let above = dirname(path); above !== paths.at(-1); above = dirname(above)) paths.push(above);
  return paths;
}
