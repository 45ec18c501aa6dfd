// How SigMF's fields and takeup's `meta` map to each other.
import type { Meta } from "../stream-info.js";

export const META_EXTENSION = ".sigmf-meta";
export const DATA_EXTENSION = ".sigmf-data";
/** Holds keys that have no namespace. */
export const OWN_NAMESPACE = "takeup";

export type Fields = Record<string, unknown>;

/** What a split keeps of a metadata file. Sample positions count from its first sample, missing ones included. */
export interface Kept {
  global: Fields;
  captures: Fields[];
  annotations: Fields[];
  /** The `core:global_index` of its first sample. */
  firstIndex: number;
}

const core = (names: string) => names.split(" ").map((name) => `core:${name}`);

/** They describe one data file, so the writer works them out afresh. */
const FILE_KEYS = [
  ...core("datatype sample_rate num_channels version sha512 offset dataset trailing_bytes metadata_only"),
  ...core("sample_start global_index datetime header_bytes data_doi meta_doi"),
];
const TEXT_KEYS = core("author collection description hw license recorder");
export const FREQUENCY = "core:frequency";

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function lasting(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => !FILE_KEYS.includes(key)));
}

export function scalarsOf(fields: Fields): Meta {
  const isScalar = (value: unknown) => ["string", "boolean"].includes(typeof value) || Number.isFinite(value);
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => isScalar(value))) as Meta;
}

export function metaOf({ global, captures }: Kept): Meta {
  const entries = Object.entries(scalarsOf({ ...global, [FREQUENCY]: captures[0]?.[FREQUENCY] }));
  const prefix = `${OWN_NAMESPACE}:`;
  return Object.fromEntries(
    entries.map(([key, value]) => [key.startsWith(prefix) ? key.slice(prefix.length) : key, value]),
  );
}

/** The SigMF field for a key and value. Undefined for a core field that cannot be set, or not to that value. */
export function fieldFor(key: string, value: Meta[string]): [string, Meta[string]] | undefined {
  const name = [...TEXT_KEYS, FREQUENCY].includes(`core:${key}`) ? `core:${key}` : key;
  if (name === FREQUENCY) {
    const hertz = typeof value === "boolean" || value === "" ? Number.NaN : Number(value);
    return Math.abs(hertz) <= 1e12 ? [name, hertz] : undefined;
  }
  if (name === "core:license" && !/^[a-z][\w+.-]*:[!-~]+$/i.test(String(value))) return undefined;
  if (name.startsWith("core:")) return TEXT_KEYS.includes(name) ? [name, String(value)] : undefined;
  return [/^[A-Za-z][\w-]*:\w/.test(name) ? name : `${OWN_NAMESPACE}:${name}`, value];
}
