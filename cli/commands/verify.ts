import type { Command } from "commander";
import { humanBytes, humanCount } from "../../src/formats/human.js";
import { type Verification, verifyRecording } from "../../src/recording/verify.js";
import { printable } from "../../src/system/printable.js";
import { writeOutput } from "../output.js";
import { startProgress } from "../progress.js";

interface VerifyFlags {
  repair?: boolean;
  allowMissing?: boolean;
  json?: boolean;
}

export function register(program: Command): void {
  program
    .command("verify")
    .description("check a recording's files against its catalog")
    .argument("<dir>", "the recording's folder")
    .option("--repair", "first finish a recording that was interrupted")
    .option("--allow-missing", "let files pass that another program has taken")
    .option("--json", "print JSON")
    .action(verify);
}

async function verify(dir: string, { json, ...options }: VerifyFlags): Promise<void> {
  const progress = startProgress("verify");
  const result = await verifyRecording(dir, { ...options, onProgress: progress.update }).finally(progress.stop);
  if (json) await writeOutput(`${JSON.stringify(result, null, 2)}\n`);
  else {
    for (const { message } of result.problems) process.stderr.write(`takeup: ${printable(message)}\n`);
    await writeOutput(`${[...result.repairs, summary(result)].map(printable).join("\n")}\n`);
  }
  if (!result.ok) process.exitCode = 1;
}

function summary({ ok, segments, records, bytes, missing, unchecked, problems }: Verification): string {
  const whole = `${humanCount(segments, "segment")} whole (${humanCount(records, "record")}, ${humanBytes(bytes)})`;
  const onlyMissing = !ok && problems.every(({ kind }) => kind === "missing");
  return [
    ok ? `ok: ${whole}` : `failed: ${humanCount(problems.length, "problem")}, ${whole}`,
    ...(unchecked > 0 ? [`${unchecked} without a checksum, so checked by size only`] : []),
    ...(missing > 0 ? [`${missing} missing${onlyMissing ? " (--allow-missing lets that pass)" : ""}`] : []),
  ].join(", ");
}
