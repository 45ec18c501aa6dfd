// The public API. Everything else may change between releases.
export { Flag, type Gap, type Records } from "./formats/records.js";
export type { StreamInfo } from "./formats/stream-info.js";
export type { RunStatus, SinkStatus, SourceStatus } from "./observe/status.js";
export { diffPlans } from "./plan/diff.js";
export {
  type LoadedPlan,
  loadPlan,
  type PlanOptions,
  type Problem,
  planFromText,
  RecipeError,
} from "./plan/load-plan.js";
export type { Action, Plan, SinkPlan, SourcePlan } from "./plan/plan.js";
export type { SinkSettings, SourceSettings } from "./recipe/settings.js";
export {
  openRecording,
  type RecordedItem,
  type Recording,
  type Segment,
  type StoredGap,
} from "./recording/recording.js";
export { type Verification, type VerifyOptions, verifyRecording } from "./recording/verify.js";
export { type RecordingRange, readRecording } from "./sources/recording/read-recording.js";
export { type Run, type RunEvent, type RunOptions, runRecipe } from "./supervisor/run.js";
