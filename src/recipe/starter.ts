import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { packageFile } from "../system/package-file.js";

/** Each is a file in starters/. */
export const STARTERS = {
  udp: "UDP datagrams into rotating files",
  iptv: "a multicast MPEG-TS channel, archived and served live",
  channels: "200 channels in a few lines",
  radio: "IQ samples from a program, as SigMF",
  replay: "a packet capture sent again",
};

/** A commented recipe. Its first line points editors to the schema of this installation. */
export function starterText(kind: keyof typeof STARTERS): string {
  const recipe = readFileSync(packageFile(`dist/src/recipe/starters/${kind}.yaml`), "utf8");
  return `# yaml-language-server: $schema=${pathToFileURL(packageFile("schemas/recipe.schema.json"))}\n${recipe}`;
}
