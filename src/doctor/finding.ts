/** One thing that `takeup doctor` looked at. This is also its JSON. */
export interface Finding {
  check: "platform" | "disk" | "mount" | "permissions" | "port" | "interface" | "socket_buffer" | "input" | "program";
  /** `unknown`: the host would not say. Only `fail` means that the recipe cannot run as written. */
  result: "ok" | "unknown" | "warn" | "fail";
  /** The sources and sinks concerned. */
  names: string[];
  message: string;
  remedy?: string;
  /** For `disk`. What cannot be known is null. */
  disk?: { mount: string | null; size_bytes: number; free_bytes: number; full_in_seconds: number | null };
}

export type Outcome = Omit<Finding, "check" | "names">;

export function ok(message: string): Outcome {
  return { result: "ok", message };
}

export function unknown(message: string, remedy: string): Outcome {
  return { result: "unknown", message, remedy };
}

export function warn(message: string, remedy: string): Outcome {
  return { result: "warn", message, remedy };
}

export function fail(message: string, remedy: string): Outcome {
  return { result: "fail", message, remedy };
}
