import type { Failure } from "../capture/protocol.js";
import { humanCount } from "../formats/human.js";
import type { ReloadStatus } from "../observe/status.js";
import { diffPlans } from "../plan/diff.js";
import {
  formatProblem,
  type PlanOptions,
  type Problem,
  planFromText,
  RecipeError,
  readRecipeText,
} from "../plan/load-plan.js";
import type { Action, Plan } from "../plan/plan.js";
import { type Clock, sleep } from "../system/clock.js";
import { messageOf } from "../system/errors.js";
import { hasFastPath } from "../system/platform.js";
import type { Report } from "../system/report.js";

/** A recipe that is missing or empty is given this long to come back before it is rejected. */
const MISSING_MS = 500;
/** A recipe that its writer still has open may be a valid half of itself. It is left alone for this long. */
const WRITING_MS = 10_000;
const RETRY_MS = 50;

export interface ReloadTarget {
  readonly plan: Plan;
  reload(plan: Plan): Promise<Failure[]>;
}

export function reportWarnings(warnings: Problem[], report: Report): void {
  for (const warning of warnings) report("warn", "recipe.warning", { ...warning, message: formatProblem(warning) });
}

/** Reads the recipe again, and puts it in force or says why not. Call one method at a time. */
export class Reloader {
  readonly status: ReloadStatus = { in_force: true, applied: 0, rejected: 0 };
  /** Undefined if the file could not be read. */
  private lastSeen: string | undefined;

  constructor(
    private readonly recipe: { path: string; options: PlanOptions; textInForce: string; warnings: Problem[] },
    private readonly target: ReloadTarget,
    private readonly clock: Clock,
    private readonly report: Report,
  ) {
    this.lastSeen = recipe.textInForce;
  }

  /** Only notes whether the file on disk is the recipe in force. */
  async compare(): Promise<void> {
    this.status.in_force = (await this.tryRead()) === this.recipe.textInForce;
  }

  /** After a change to the file: reloads once it is complete, unless this very text has been tried. */
  async reloadIfChanged(): Promise<void> {
    const startMs = this.clock.monotonic();
    for (; ; await sleep(this.clock, RETRY_MS)) {
      const waitedMs = this.clock.monotonic() - startMs;
      const text = await this.tryRead();
      if (text === this.lastSeen) return;
      // Asked between two readings, since a writer may come or go on either side of the question.
      const writing = waitedMs < WRITING_MS && ((await this.isBeingWritten()) || text !== (await this.tryRead()));
      if (!text && waitedMs < MISSING_MS) continue;
      if (text && writing && this.isValid(text)) continue;
      // A rejection has been reported, and nobody else is waiting to hear of it.
      await this.reload(text).catch(() => {});
      return;
    }
  }

  /** Throws if the recipe is rejected. */
  async reload(known?: string): Promise<Action[]> {
    const { path, options } = this.recipe;
    let text: string | undefined;
    try {
      text = known ?? (await readRecipeText(path));
      const { plan, warnings } = planFromText(text, path, options);
      const actions = diffPlans(this.target.plan, plan);
      const failures = await this.target.reload(plan);
      if (failures.length > 0) throw new Error(failures.map((one) => `${one.component}: ${one.message}`).join("\n"));
      const isNew = ({ message }: Problem) => !this.recipe.warnings.some((old) => old.message === message);
      reportWarnings(warnings.filter(isNew), this.report);
      Object.assign(this.recipe, { textInForce: text, warnings });
      this.conclude(text, "applied", [], actions);
      const what = actions.slice(0, 8).map(({ action, kind, name }) => `${action} ${kind} ${name}`);
      const summary = actions.length > what.length ? humanCount(actions.length, "change") : what.join(", ");
      this.report("info", "reload.applied", { actions, message: `recipe reloaded: ${summary || "nothing to change"}` });
      return actions;
    } catch (error) {
      const problems = error instanceof RecipeError ? error.problems : [];
      const reasons = problems.length > 0 ? problems.map(formatProblem) : messageOf(error).split("\n");
      this.conclude(text, "rejected", reasons);
      const message = `recipe rejected; the last good one runs on\n${reasons.join("\n")}`;
      this.report("error", "reload.rejected", { reasons, problems, message });
      throw error;
    }
  }

  private conclude(
    text: string | undefined,
    outcome: "applied" | "rejected",
    reasons: string[],
    actions?: Action[],
  ): void {
    this.lastSeen = text;
    this.status[outcome]++;
    this.status.in_force = text === this.recipe.textInForce;
    this.status.last = { time: new Date(this.clock.now()).toISOString(), outcome, reasons, actions };
  }

  private tryRead(): Promise<string | undefined> {
    return readRecipeText(this.recipe.path).catch(() => undefined);
  }

  private isValid(text: string): boolean {
    try {
      return Boolean(planFromText(text, this.recipe.path, this.recipe.options));
    } catch {
      return false;
    }
  }

  private async isBeingWritten(): Promise<boolean> {
    if (!hasFastPath()) return false;
    try {
      // An upgrade under a running supervisor takes this part of the bundle away, and reloads must go on without it.
      const { isOpenForWriting } = await import("../system/linux/open-for-writing.js");
      return isOpenForWriting(this.recipe.path);
    } catch {
      // Reading it will tell what is wrong.
      return false;
    }
  }
}
