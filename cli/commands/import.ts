import type { Command } from "commander";
import { planFromText } from "../../src/plan/load-plan.js";
import { importGst } from "../../src/recipe/gst/import-gst.js";

export function register(program: Command): void {
  program
    .command("import")
    .description("turn another tool's settings into a recipe")
    .command("gst")
    .description("print a recipe for a gst-launch-1.0 line, without running it")
    .argument("<pipeline...>", "the line, best in single quotes")
    // The line may hold gst-launch's own flags.
    .allowUnknownOption()
    .action((pipeline: string[]) => {
      const { recipe, notes } = importGst(pipeline);
      process.stdout.write(recipe);
      for (const note of notes) process.stderr.write(`note: ${note}\n`);
      // Values that takeup refuses are reported at their place in the printed recipe.
      planFromText(recipe, "(imported recipe)");
    });
}
