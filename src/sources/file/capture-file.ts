import { formatFlow, normalIp } from "../../formats/addresses.js";
import { humanBytes, humanCount } from "../../formats/human.js";
import type { Warn } from "../../formats/payload-layout.js";
import {
  type CaptureFormat,
  type Flow,
  readFlows,
  type Survey,
  surveyCapture,
} from "../../formats/pcap/read-capture.js";
import { PermanentError } from "../../system/errors.js";
import type { CaptureFile, DataFileOptions } from "./data-file.js";
import { located, piecesOf, sizeOf } from "./file-bytes.js";

const LISTED_FLOWS = 20;

export async function openCapture(path: string, format: CaptureFormat, options: DataFileOptions): Promise<CaptureFile> {
  const { survey, size } = await surveyFile(path, format, options);
  const flows = chooseFlows(path, survey, options);
  return {
    kind: "capture",
    format,
    path,
    bytes: flows.reduce((sum, { bytes }) => sum + bytes, 0),
    records: flows.reduce((sum, { records }) => sum + records, 0),
    info: { messages: true, clock: "stored" },
    start: flows.find(({ records }) => records > 0)?.start,
    read: reader(path, format, size, survey.unfinished, flows),
  };
}

/** Reads the whole capture once, for its flows. */
export async function surveyFile(path: string, format: CaptureFormat, { flow, signal, warn }: DataFileOptions) {
  const size = await sizeOf(path);
  const pass = surveyCapture(format, (problem) => warn(`${path}: ${problem}`), flow?.port);
  try {
    for await (const piece of piecesOf(path, size)) {
      signal?.throwIfAborted();
      pass.push(piece);
    }
    return { survey: pass.end(), size };
  } catch (error) {
    throw located(error, path, format);
  }
}

function reader(
  path: string,
  format: CaptureFormat,
  size: number,
  unfinished: Survey["unfinished"],
  flows: Flow[],
): CaptureFile["read"] {
  return async function* (receiver) {
    const pass = readFlows(format, unfinished, flows, receiver);
    try {
      for await (const piece of piecesOf(path, size)) {
        pass.push(piece);
        yield;
      }
    } catch (error) {
      throw located(error, path, format);
    }
    pass.end();
    yield;
  };
}

function chooseFlows(path: string, survey: Survey, { flow, mayLackFlow, warn }: DataFileOptions): Flow[] {
  const { flows, packets } = survey;
  if (!flow && flows.length > 1) {
    const example = formatFlow(busiestFirst(flows)[0] ?? { port: 0 });
    throw new PermanentError(
      `${path} has several UDP flows. Choose one with "flow", such as ${example}:${listOf(survey)}`,
    );
  }
  const address = flow?.address === undefined ? undefined : normalIp(flow.address);
  const chosen = flows.filter(
    (each) => !flow || (each.port === flow.port && each.address === (address ?? each.address)),
  );
  if (chosen.length > 1) warnOfMixing(path, chosen, warn);
  if (chosen.length > 0 || packets === 0) return chosen;
  const problem =
    flow && flows.length > 0
      ? `${path} has no UDP datagrams to ${formatFlow(flow)}. Its flows are:${listOf(survey)}`
      : `${path} has ${humanCount(packets, "packet")}, but no UDP datagrams`;
  if (!mayLackFlow) throw new PermanentError(problem);
  warn(problem);
  return [];
}

function warnOfMixing(path: string, flows: Flow[], warn: Warn): void {
  const some = flows.slice(0, 3).map(formatFlow).join(", ");
  warn(
    `${path}: ${flows.length} addresses share this port (${some}), and are read together: add an address to "flow" for one`,
  );
}

function busiestFirst(flows: Flow[]): Flow[] {
  return flows.toSorted((a, b) => b.bytes - a.bytes);
}

function listOf({ flows, hasMoreFlows }: Survey): string {
  const lines = busiestFirst(flows)
    .slice(0, LISTED_FLOWS)
    .map((flow) => `\n  ${formatFlow(flow)}  ${humanCount(flow.records, "datagram")}, ${humanBytes(flow.bytes)}`);
  const more = hasMoreFlows || flows.length > LISTED_FLOWS ? '\n  and more, which "takeup ls" lists' : "";
  return lines.join("") + more;
}
