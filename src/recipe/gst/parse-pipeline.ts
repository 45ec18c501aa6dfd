// The syntax of gst-launch-1.0. The text is only read: no shell and no GStreamer ever sees it.

import { quoted } from "../../formats/format-error.js";
import { UsageError } from "../../system/errors.js";
import { Element } from "./element.js";

const WORD = /!|(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|[^\s!"'\\])+|["']/gs;
const CAPS = /^[\w.+-]+\/[\w.+*-]+/;
const REFERENCE = /^([\w-]+)\.[\w%]*$/;

/** The elements, linked. `args` is the whole line as one argument, or its words as a shell has split them. */
export function parsePipeline(args: string[]): Element[] {
  const words = wordsOf(args);
  const elements: Element[] = [];
  /** A reference may come before the element that it names. */
  const links: [Element | string, Element | string][] = [];
  let previous: Element | string | undefined;
  let linking = false;
  for (const word of words) {
    const [, key, value = ""] = /^([\w:-]+)=(.*)$/s.exec(word) ?? [];
    if (word === "!") {
      if (linking || previous === undefined) throw new UsageError('a "!" has no element before it');
      linking = true;
    } else if (!linking && previous instanceof Element && previous.factory === "caps") {
      previous.properties.set("caps", `${previous.text("caps")} ${word}`);
    } else if (key !== undefined) {
      if (linking || !(previous instanceof Element)) throw new UsageError(`${quoted(word)} follows no element`);
      if (key === "name") previous.name = value;
      else {
        // The last setting wins, also between properties that overlap.
        previous.text(key.replaceAll("_", "-"));
        previous.properties.set(key.replaceAll("_", "-"), value);
      }
    } else {
      const next = REFERENCE.exec(word)?.[1] ?? elementOf(word);
      if (next instanceof Element) elements.push(next);
      if (linking && previous !== undefined) links.push([previous, next]);
      [previous, linking] = [next, false];
    }
  }
  if (linking) throw new UsageError('the pipeline ends in "!": add the element that follows');
  for (const ends of links) {
    const [from, to] = ends.map((end) => (end instanceof Element ? end : named(end, elements)));
    if (!from || !to) continue;
    from.downstream.push(to);
    to.fed = true;
  }
  return elements;
}

function wordsOf(args: string[]): string[] {
  const [line = ""] = args;
  const joined = line
    .replace(/\\\r?\n/g, " ")
    .replace(/("(?:\\.|[^"\\])*"|'[^']*')|\s+=\s*/gs, (_, kept) => kept ?? "=");
  const words =
    args.length > 1 ? args.map((arg) => arg.replace(/="(.*)"$/s, "=$1")) : (joined.match(WORD) ?? []).map(unquoted);
  const program = words.findIndex((word) => /(^|\/)gst-launch[\d.-]*(\.exe)?$/.test(word));
  return words.slice(program + 1).filter((word) => !/^--?[a-z]/i.test(word));
}

function unquoted(word: string): string {
  if (word === '"' || word === "'") throw new UsageError(`the pipeline has a ${word} that is never closed`);
  return word.replace(/"((?:\\.|[^"\\])*)"|'([^']*)'|\\(.)/gs, (_, double, single, escaped) => {
    return single ?? escaped ?? double.replace(/\\(["\\])/g, "$1");
  });
}

function elementOf(word: string): Element {
  if (CAPS.test(word)) {
    const caps = new Element("caps");
    caps.properties.set("caps", word);
    return caps;
  }
  if (/^\w[\w-]*$/.test(word)) return new Element(word);
  throw new UsageError(`${quoted(word)} is not an element: give only the pipeline, without bins or shell syntax`);
}

function named(name: string, elements: Element[]): Element {
  const [, factory, number] = /^(.*?)(\d+)$/.exec(name) ?? [];
  const found =
    elements.find((each) => each.name === name) ?? elements.filter((each) => each.factory === factory)[Number(number)];
  if (!found) throw new UsageError(`no element is named ${quoted(name)}: add name=${name} to the tee`);
  return found;
}
