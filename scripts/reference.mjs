// Writes docs/reference.md from the schema. A test fails while the page is stale.
import { readFileSync, writeFileSync } from "node:fs";
import { referencePage } from "./schema/reference.mjs";

const schema = JSON.parse(readFileSync(new URL("../schemas/recipe.schema.json", import.meta.url), "utf8"));
writeFileSync(new URL("../docs/reference.md", import.meta.url), referencePage(schema));
