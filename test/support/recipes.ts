import { stringify } from "yaml";
import { planFromText, RecipeError } from "../../src/plan/load-plan.js";

export const RECIPE_PATH = "/site/recipe.yaml";

const textOf = (recipe) => (typeof recipe === "string" ? recipe : stringify(recipe));

/** Plans text, or `{ sources, sinks }`, as if it were saved at `RECIPE_PATH`. */
export function planOf(recipe, options = {}) {
  return planFromText(textOf(recipe), RECIPE_PATH, options).plan;
}

/** Errors if there are any; otherwise warnings. */
export function problemsOf(recipe, options = {}) {
  try {
    return planFromText(textOf(recipe), RECIPE_PATH, options).warnings;
  } catch (error) {
    if (error instanceof RecipeError) return error.problems;
    throw error;
  }
}

export function errorsOf(recipe, options = {}) {
  return problemsOf(recipe, options).filter(({ severity }) => severity === "error");
}

/** A source `in` and its sink `out`. Keys are added to a udp source and a file sink, unless they name a `type`. */
export function pair(source = {}, sink = {}) {
  return {
    sources: { in: source.type ? source : { type: "udp", port: 5004, ...source } },
    sinks: { out: { from: "in", ...(sink.type ? sink : { type: "file", dir: "out", ...sink }) } },
  };
}
