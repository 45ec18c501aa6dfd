import type { SinkSettings, SourceSettings } from "../recipe/settings.js";

export interface SinkPlan<Settings extends SinkSettings = SinkSettings> {
  name: string;
  settings: Settings;
  /** What it needs for itself alone, such as `dir:/data/tv`, `tcp:127.0.0.1:4953` or `stdout`. */
  resources: string[];
}

export interface SourcePlan<Settings extends SourceSettings = SourceSettings> {
  name: string;
  /** Sources with the same value share a capture process. */
  process: string;
  settings: Settings;
  resources: string[];
  /** What its sinks use, so that the source does no other work. */
  needs: { keyframes: boolean; addresses: boolean };
  /** Sorted by name. */
  sinks: SinkPlan[];
}

/** What a recipe asks for, as plain JSON. Equal recipes give equal plans, whatever their order or comments. */
export interface Plan {
  recipe: string;
  /** Sorted by name. */
  sources: SourcePlan[];
}

/** One step from one plan to another. */
export interface Action {
  /**
   * `update`: only fields that can change live did. `replace`: a new one takes over at a record boundary.
   * `move`: the source goes to another process, with its sinks.
   */
  action: "add" | "remove" | "update" | "replace" | "move";
  kind: "source" | "sink";
  name: string;
  /** The top-level keys that differ. */
  fields: string[];
}
