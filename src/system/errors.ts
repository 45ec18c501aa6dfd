/** A failure that trying again cannot mend, such as bad input. No restart policy applies to it. */
export class PermanentError extends Error {}

/** A bad command line or recipe. The command exits with status 2. */
export class UsageError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's name for a failure, such as `ENOSPC`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}
