import {
  byteEscapes,
  type Deployment,
  type Exported,
  emptyShardWarnings,
  runArguments,
  unattendedWarnings,
} from "./deployment.js";

export interface SlurmOptions {
  /** How takeup is started: the same paths must hold on every node. */
  command: string[];
  shards: number;
}

/** A batch script with one shard a task. */
export function slurmScript(deployment: Deployment, { command, shards }: SlurmOptions): Exported {
  const { name, plan } = deployment;
  const words = [...command, ...runArguments(deployment)].map(bashWord);
  const text = `#!/bin/bash
# Submit with sbatch, adding your partition, account and time limit.
# takeup, the recipe and its folders must have the same paths on every node.
# Saving the recipe reloads every shard. scancel seals all files and ends the job.
#SBATCH --job-name=${name}
#SBATCH --ntasks=${shards}
#SBATCH --output=${name}-%j.log
#SBATCH --open-mode=append
#SBATCH --signal=TERM@60

takeup=(${words.join(" ")})

# A shard that ends or fails leaves the others recording.
exec srun --label --input=none --kill-on-bad-exit=0 --wait=0 \\
  /bin/sh -c 'exec "$@" --shard "$SLURM_PROCID/$SLURM_NTASKS"' takeup "\${takeup[@]}"
`;
  return { text, warnings: [...unattendedWarnings(plan), ...emptyShardWarnings(plan, shards)] };
}

/** On one line whatever the text, because sbatch reads the script by lines too. */
function bashWord(text: string): string {
  if (/^[\w@+=:,./-]+$/.test(text)) return text;
  const quoted = `'${text.replaceAll("'", "'\\''")}'`;
  return quoted.replace(/\p{Cc}/gu, (control) => `'$'${byteEscapes(control)}''`);
}
