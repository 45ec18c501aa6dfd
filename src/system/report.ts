export type Level = "debug" | "info" | "warn" | "error";

/** Plain JSON. `message` is the sentence that the text log shows. */
export type EventFields = { message?: string; [field: string]: unknown };

/** Emits one event of the run's log. The runner adds the time and the name of the source or sink. */
export type Report = (level: Level, event: string, fields?: EventFields) => void;
