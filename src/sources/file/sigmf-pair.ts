import { basename, dirname, extname, join } from "node:path";
import { FormatError } from "../../formats/format-error.js";
import type { Warn } from "../../formats/payload-layout.js";
import { sigmfLayout } from "../../formats/sigmf/read-sigmf.js";
import { DATA_EXTENSION, META_EXTENSION } from "../../formats/sigmf/sigmf-fields.js";
import { metaNameOf } from "../../formats/sigmf/sigmf-format.js";
import { MAX_META_BYTES } from "../../formats/sigmf/sigmf-json.js";
import { type Metadata, parseMetadata } from "../../formats/sigmf/sigmf-metadata.js";
import { codeOf, PermanentError } from "../../system/errors.js";
import type { DataFileOptions, PayloadFile } from "./data-file.js";
import { located, sizeOf, withFileBytes } from "./file-bytes.js";

/** Opens the pair that either of its files belongs to. Undefined if no metadata file speaks of this one. */
export async function openSigmf(
  path: string,
  { mayLackData, warn }: DataFileOptions,
): Promise<PayloadFile | undefined> {
  const stem = path.slice(0, path.length - extname(path).length);
  const candidates = path.endsWith(META_EXTENSION) ? [path] : new Set([metaNameOf(path), `${stem}${META_EXTENSION}`]);
  for (const metaPath of candidates) {
    if (metaPath !== path && (await sizeIfPresent(metaPath)) === undefined) continue;
    const warnings: string[] = [];
    try {
      const metadata = await readMetadata(metaPath, (problem) => warnings.push(`${metaPath}: ${problem}`));
      const usualName = `${basename(metaPath, META_EXTENSION)}${DATA_EXTENSION}`;
      const dataName = metadata.dataset ?? usualName;
      if (metaPath !== path && dataName !== basename(path)) continue;
      for (const warning of warnings) warn(warning);

      const dataPath = join(dirname(metaPath), dataName);
      const size = await sizeIfPresent(dataPath);
      if (size === undefined) {
        const problem = `${metaPath} has no samples: there is no ${JSON.stringify(dataName)} beside it`;
        if (!mayLackData) throw new PermanentError(problem);
        warn(problem);
      }
      const layout = sigmfLayout(
        metadata,
        size ?? 0,
        (problem) => size === undefined || warn(`${dataPath}: ${problem}`),
      );
      return { kind: "payload", format: "sigmf", path: dataPath, ...layout };
    } catch (error) {
      // Damaged metadata that only shares its stem with this file may well be another's.
      const mayBeAnothers = metaPath !== path && metaPath !== metaNameOf(path) && error instanceof FormatError;
      if (!mayBeAnothers) throw located(error, metaPath, "SigMF metadata");
      warn(`${path}: ${metaPath} may describe it, but is not valid ${error.message}`);
    }
  }
  return undefined;
}

function readMetadata(path: string, warn: Warn): Promise<Metadata> {
  return withFileBytes(path, async (file) => {
    if (file.size > MAX_META_BYTES) throw new FormatError(MAX_META_BYTES, "the metadata is longer than 16 MiB");
    return parseMetadata(await file.read(0, file.size), warn);
  });
}

async function sizeIfPresent(path: string): Promise<number | undefined> {
  try {
    return await sizeOf(path);
  } catch (error) {
    if (["ENOENT", "ENAMETOOLONG"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}
