import { ValueError } from "../src/recipe/problems.js";
import { UsageError } from "../src/system/errors.js";

/** Reads the value of a flag or argument, and names it if the value is bad. */
export function named<Value>(flag: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw error instanceof ValueError ? new UsageError(`${flag}: ${error.message}`, { cause: error }) : error;
  }
}
