import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { packageFile } from "../system/package-file.js";

export interface Asset {
  type: string;
  body: Buffer;
}

const PAGE_DIR = "observe/page/";
/** What the page imports from outside its own folder. */
const SHARED_MODULES = ["formats/human.js", "observe/condition.js", "observe/page-data.js"];
const TYPES: Record<string, string> = { ".html": "text/html", ".css": "text/css", ".js": "text/javascript" };

/** The page's files by route. Only this table is served: no path is ever made from a request. */
export async function loadPageAssets(): Promise<Map<string, Asset>> {
  const own = (await readdir(packageFile(`dist/src/${PAGE_DIR}`))).map((name) => PAGE_DIR + name);
  const assets = new Map<string, Asset>();
  for (const path of [...own, ...SHARED_MODULES]) {
    const type = TYPES[extname(path)];
    if (!type) continue;
    const body = await readFile(packageFile(`dist/src/${path}`));
    assets.set(type === "text/html" ? "/" : `/assets/${path}`, { type: `${type}; charset=utf-8`, body });
  }
  return assets;
}
