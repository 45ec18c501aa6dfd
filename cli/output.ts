import { codeOf, messageOf } from "../src/system/errors.js";

/** Resolves once standard output has taken the data: to false if its reader has gone, as with `| head`. */
export function writeOutput(data: string | Uint8Array): Promise<boolean> {
  // A failure also reaches the write that met it.
  if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", () => {});
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => {
      if (!error || ["EPIPE", "ECONNRESET"].includes(codeOf(error) ?? "")) resolve(!error);
      else reject(new Error(`cannot write to standard output: ${messageOf(error)}`, { cause: error }));
    });
  });
}
