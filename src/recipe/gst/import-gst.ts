import { posix } from "node:path";
import { Document, visit } from "yaml";
import { UsageError } from "../../system/errors.js";
import { printable } from "../../system/printable.js";
import { own } from "../shape.js";
import { listed } from "../suggest.js";
import type { Block, Element } from "./element.js";
import { parsePipeline } from "./parse-pipeline.js";
import { SINKS } from "./sinks.js";
import { SOURCES, saysMpegts, type Upstream } from "./sources.js";

export interface Imported {
  recipe: string;
  /** What could not be carried over. The recipe starts with the same, as comments. */
  notes: string[];
}

/** A sink, and what lies between it and its source. */
interface Branch {
  sink: Element;
  depayloaded: boolean;
  mpegts: boolean;
}

/** Elements that leave the bytes as they are. Each sink already has its own place in the source's buffer. */
const PLUMBING = ["queue", "queue2", "tee", "identity", "caps", "capsfilter"];
const MOST_ELEMENTS = 1000;

/** Turns a gst-launch-1.0 line into a recipe. `args` is the line, or its words. */
export function importGst(args: string[]): Imported {
  const elements = parsePipeline(args);
  if (elements.length > MOST_ELEMENTS) throw new UsageError(`a pipeline may have at most ${MOST_ELEMENTS} elements`);
  const sources = new Map<string, Block>();
  const sinks = new Map<string, Block>();
  const reached = new Set<Element>();
  for (const element of elements.filter(({ fed }) => !fed)) convertChain(element, sources, sinks, reached);
  separateFolders(sinks, elements[0]);

  for (const element of elements) {
    if (!reached.has(element)) element.note("left out, since nothing that takeup can read leads to it");
    else for (const [key, value] of element.properties) element.note(`${key}=${value} is not carried over`);
  }
  const notes = [...new Set(elements.flatMap((element) => [...element.notes]))].map(printable);
  if (sinks.size === 0) {
    const known = `from ${listed(Object.keys(SOURCES))} to ${listed(Object.keys(SINKS))}`;
    throw new UsageError(
      [`no part of the pipeline can be carried over: it needs a path ${known}`, ...notes].join("\n  "),
    );
  }
  return { recipe: recipeText(sources, sinks, notes), notes };
}

function convertChain(
  element: Element,
  sources: Map<string, Block>,
  sinks: Map<string, Block>,
  reached: Set<Element>,
): void {
  const convert = own(SOURCES, element.factory);
  if (!convert) {
    reached.add(element);
    leaveOut(element, "takeup has no such source; a source of type exec can run gst-launch-1.0 with an fdsink");
    return;
  }
  const upstream: Upstream = { mpegts: false };
  const source = convert(element, upstream);
  const branches = branchesFrom(element, { depayloaded: false, mpegts: upstream.mpegts }, reached);
  const rtp = source.type === "udp" && branches.some(({ depayloaded }) => depayloaded);
  if (!rtp && branches.some(({ depayloaded }) => depayloaded))
    element.note("rtpmp2tdepay is carried over only after udpsrc");
  if (rtp) source.rtp = true;
  const from = freeName(element, "input", sources);
  for (const { sink, depayloaded, mpegts } of branches) {
    if (rtp && !depayloaded)
      sink.note("gets the stream without RTP headers too, since a source has one form for all its sinks");
    const { type, ...keys } = own(SINKS, sink.factory)?.(sink, { ...upstream, mpegts }) ?? {};
    sink.ignore("sync", "async", "qos", "enable-last-sample", "blocksize");
    sinks.set(freeName(sink, type === "file" ? "files" : String(type), sinks), { type, from, ...keys });
    // Only where keyframes are asked for, since records are then no longer GStreamer's buffers.
    if (/keyframe"/.test(JSON.stringify([keys.rotate, keys.start, keys.slow]))) source.framing = "mpegts";
  }
  if (source.framing)
    element.note("with framing: mpegts, keyframes are read from the video, and a record is one TS packet");
  if (branches.length > 0) sources.set(from, source);
}

function branchesFrom(element: Element, state: Omit<Branch, "sink">, reached: Set<Element>): Branch[] {
  reached.add(element);
  return element.downstream.flatMap((next): Branch[] => {
    if (reached.has(next)) {
      next.note("only its first input is carried over: a sink has one source");
      return [];
    }
    reached.add(next);
    if (own(SINKS, next.factory)) return [{ sink: next, ...state }];
    if (next.factory === "rtpmp2tdepay") return branchesFrom(next, { depayloaded: true, mpegts: true }, reached);
    if (PLUMBING.includes(next.factory)) {
      const mpegts = saysMpegts(next.text("caps")) || state.mpegts;
      next.ignore("silent", "allow-not-linked");
      return branchesFrom(next, { ...state, mpegts }, reached);
    }
    if (next.downstream.length === 0)
      leaveOut(next, "takeup has no such sink; a sink of type exec can run gst-launch-1.0 with an fdsrc");
    else leaveOut(next, "the sinks after it get the stream unchanged");
    return branchesFrom(next, { ...state, mpegts: state.mpegts || next.factory === "tsparse" }, reached);
  });
}

function leaveOut(element: Element, consequence: string): void {
  element.properties.clear();
  element.note(`not carried over: ${consequence}`);
}

function freeName(element: Element, usual: string, taken: Map<string, Block>): string {
  const stem = /^[a-z\d][\w-]{0,80}$/i.test(element.name ?? "") ? String(element.name) : usual;
  let name = stem;
  for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
  return name;
}

/** A folder has one writer, so a sink whose folder holds another's moves to a folder of its own. */
function separateFolders(sinks: Map<string, Block>, first: Element | undefined): void {
  const dirs = new Map([...sinks].flatMap(([name, { dir }]) => (typeof dir === "string" ? [[name, dir]] : [])));
  for (const [name, dir] of dirs) {
    const holds = (other: string) =>
      posix.isAbsolute(other) === posix.isAbsolute(dir) && !posix.relative(dir, other).startsWith("..");
    if (![...dirs].some(([other, path]) => other !== name && holds(path))) continue;
    const moved = posix.join(dir, name);
    sinks.set(name, { ...sinks.get(name), dir: moved });
    first?.notes.add(`sink ${name} writes to ${moved} rather than ${dir}, since a folder has one writer`);
  }
}

function recipeText(sources: Map<string, Block>, sinks: Map<string, Block>, notes: string[]): string {
  const document = new Document({ version: 1, sources, sinks });
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === "string") node.value = node.value.replaceAll("${", "$$${");
    },
    Collection(_key, node, path) {
      // Above a setting: the document, then a map and a pair for each of the section, the component and the key.
      if (path.length > 5) node.flow = true;
    },
  });
  const comments = [
    "Imported from a GStreamer pipeline. Relative paths start at this file's folder.",
    ...notes.map((note) => `- ${note}`),
  ];
  return `${comments.map((line) => `# ${line}\n`).join("")}${document.toString({ lineWidth: 0 })}`;
}
