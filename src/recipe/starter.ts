import { readFileSync } from "node:fs";

/** Each is a file in starters/. */
export const STARTERS = {
  udp: "UDP datagrams into rotating files",
  iptv: "a multicast MPEG-TS channel, archived and served live",
  channels: "200 channels in a few lines",
  radio: "IQ samples from a program, as SigMF",
  replay: "a packet capture sent again",
};

const SCHEMA = new URL("../../../schemas/recipe.schema.json", import.meta.url);

/** A commented recipe. Its first line points editors to the schema of this installation. */
export function starterText(kind: keyof typeof STARTERS): string {
  const recipe = readFileSync(new URL(`starters/${kind}.yaml`, import.meta.url), "utf8");
  return `# yaml-language-server: $schema=${SCHEMA.href}\n${recipe}`;
}
