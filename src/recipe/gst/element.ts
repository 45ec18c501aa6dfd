import { quoted } from "../../formats/format-error.js";
import { UsageError } from "../../system/errors.js";
import { booleanOf } from "../units.js";

/** A block of a recipe, before it is written as YAML. Undefined values are left out. */
export type Block = Record<string, unknown>;

/** One element of a pipeline. Reading a property takes it, so that those left over can be named. */
export class Element {
  readonly properties = new Map<string, string>();
  readonly downstream: Element[] = [];
  fed = false;
  /** What could not be carried over, as sentences. */
  readonly notes = new Set<string>();
  /** From its `name` property. */
  name: string | undefined;

  constructor(readonly factory: string) {}

  note(text: string): void {
    this.notes.add(`${this.factory}: ${text}`);
  }

  text(key: string): string | undefined {
    const value = this.properties.get(key);
    this.properties.delete(key);
    return value;
  }

  required(key: string): string {
    const value = this.text(key);
    if (!value) throw new UsageError(`${this.factory} needs a ${key}: add ${key}=...`);
    return value;
  }

  /** Undefined also for the values that GStreamer uses for "no limit": -1, and the largest unsigned number. */
  integer(key: string): number | undefined {
    const text = this.text(key)?.replace(/^\(\w+\)/, "");
    if (text === undefined) return undefined;
    if (!/^(-?\d+|0x[\da-f]+)$/i.test(text)) this.#refuse(key, text, "a whole number");
    return Number(text) >= 0 && Number(text) < 2 ** 63 ? Number(text) : undefined;
  }

  /** Undefined also for 0, where that switches the feature off. */
  positive(key: string): number | undefined {
    return this.integer(key) || undefined;
  }

  flag(key: string): boolean | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    if (/^[01tf]$/i.test(text)) return /[1t]/i.test(text);
    return booleanOf(text) ?? this.#refuse(key, text, "true or false");
  }

  /** An enumeration's value, by name or by number. */
  choice<Name extends string>(key: string, names: readonly Name[]): Name | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    const chosen = /^\d+$/.test(text) ? names[Number(text)] : names.find((name) => name === text);
    return chosen ?? this.#refuse(key, text, `one of ${names.join(", ")}`);
  }

  /** For properties that change nothing about the data. */
  ignore(...keys: string[]): void {
    for (const key of keys) this.properties.delete(key);
  }

  #refuse(key: string, text: string, wanted: string): never {
    throw new UsageError(`${key} of ${this.factory} must be ${wanted}, not ${quoted(text)}`);
  }
}

const UNITS: [string, number][] = [
  ["h", 3.6e12],
  ["m", 6e10],
  ["s", 1e9],
];

export function durationText(nanoseconds: number): string {
  const [unit, scale] = UNITS.find(([, each]) => nanoseconds % each === 0) ?? ["ms", 1e6];
  return `${nanoseconds / scale}${unit}`;
}

/** With a unit only where that is exact. */
export function sizeText(bytes: number): string | number {
  const power = [4, 3, 2, 1].find((each) => bytes > 0 && bytes % 1024 ** each === 0);
  return power ? `${bytes / 1024 ** power}${"KMGT"[power - 1]}iB` : bytes;
}
