import type { Amount } from "../../formats/stream-info.js";
import type { Component } from "../../recipe/component.js";
import type { SinkSettings, SourceSettings } from "../../recipe/settings.js";

export type Source<Type = SourceSettings["type"]> = Component<Extract<SourceSettings, { type: Type }>>;
export type Sink<Type = SinkSettings["type"]> = Component<Extract<SinkSettings, { type: Type }>>;

/** Each rule reads few settings, because it is skipped if one of them is already wrong. */
export type SourceRule<Type = SourceSettings["type"]> = (source: Source<Type>) => void;
export type SinkRule<Type = SinkSettings["type"]> = (sink: Sink<Type>, source: Source) => void;

/** True only if the two can be compared. */
export function exceeds(a: Amount | undefined, b: Amount | undefined): boolean {
  return a !== undefined && a.unit === b?.unit && a.value > b.value;
}
