import { type Problem, RecipeError } from "../recipe/problems.js";
import { readRecipe } from "../recipe/read-recipe.js";
import { readRecipeText } from "../recipe/recipe-text.js";
import { type Variables, warnUnusedVariables } from "../recipe/variables.js";
import { buildPlan } from "./build-plan.js";
import { checkRecipe } from "./checks/check-recipe.js";
import type { Plan } from "./plan.js";
import { type Shard, shardOf } from "./shard.js";

export { formatProblem, type Problem, RecipeError } from "../recipe/problems.js";
export { readRecipeText };

export interface PlanOptions {
  /** Values for `${NAME}`. They win over the environment. */
  variables?: Variables;
  shard?: Shard;
  /** Plans the recipe as if it were saved at this path. */
  location?: string;
}

export interface LoadedPlan {
  plan: Plan;
  /** What is legal but unwise. */
  warnings: Problem[];
}

/** Reads, checks and plans a recipe. Throws a `RecipeError` with everything that is wrong with it. */
export async function loadPlan(path: string, options: PlanOptions = {}): Promise<LoadedPlan> {
  return planFromText(await readRecipeText(path), path, options);
}

/** The same for text that is already read. `path` names it in messages, and relative paths start at its folder. */
export function planFromText(text: string, path: string, { shard, ...options }: PlanOptions = {}): LoadedPlan {
  const recipe = readRecipe(text, path, options);
  checkRecipe(recipe);
  recipe.problems.throwIfFailed();
  warnUnusedVariables(recipe.problems, Object.keys(options.variables ?? {}));
  const plan = buildPlan(recipe);
  return { plan: shard ? shardOf(plan, shard) : plan, warnings: recipe.problems.all() };
}

/** Every error and warning of a recipe. Unlike a plan, this needs no variable to be set. */
export async function validateRecipe(path: string, variables?: Variables): Promise<Problem[]> {
  try {
    const recipe = readRecipe(await readRecipeText(path), path, { variables, allowUnset: true });
    checkRecipe(recipe);
    return recipe.problems.all();
  } catch (error) {
    if (error instanceof RecipeError) return error.problems;
    throw error;
  }
}
