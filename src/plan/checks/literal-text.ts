// Text that looks as if something will fill it in or act on it, and that is taken as it is. It may be meant so.
import { basename } from "node:path";
import { quoted } from "../../formats/format-error.js";
import type { Sink, Source } from "./rule.js";

const SHELL_WORD = /^(\||2?>>?|2>&1|<|&&|\$TAKEUP_\w+|\{path\})$/;
/** These hand their arguments to a shell, or are one. */
const HAS_SHELL = /^(\w*sh|su|watch)$/;
const PLACEHOLDER = /\{(index|time|offset|source|sink|host)(:[^{}]*)?\}/;

export function warnLiteralText(component: Source | Sink): void {
  const { settings } = component;
  if (settings.type === "exec") warnShellWord(component, "command", settings.command);
  if (!("rotate" in settings)) return;
  if (settings.on_sealed) warnShellWord(component, "on_sealed.command", settings.on_sealed.command);
  const [placeholder] = PLACEHOLDER.exec(settings.dir) ?? [];
  if (placeholder) {
    const hint = `move it to name, where slashes make folders: name: "${placeholder}/{index}.bin"`;
    component.warn("literal-text", "dir", `${placeholder} is filled in only in name, not in dir`, hint);
  }
}

function warnShellWord(component: Source | Sink, key: string, command: string[]): void {
  const word = command.find((argument) => SHELL_WORD.test(argument));
  if (word === undefined || command.some((argument) => HAS_SHELL.test(basename(argument)))) return;
  const line = key === "command" ? "'A | B'" : `'PROGRAM "$TAKEUP_PATH"'`;
  const message = `no shell reads ${key}, so the program gets ${quoted(word)} as it is`;
  component.warn("literal-text", key, message, `run it through one: [sh, -c, ${line}]`);
}
