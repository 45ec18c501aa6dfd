// Just enough HTTP/1 for one request and an endless answer. node:http would keep parsing, and queueing, whatever a
// client sends after its request, and drops a client that half-closes.
import type { Socket } from "node:net";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Clock } from "../../system/clock.js";
import type { StartRequest } from "./start-request.js";

const HEAD_BYTES = 16 * 1024;
const HEAD_TIMEOUT_MS = 10_000;
const REQUEST_LINE = /^(\S+) (\S+) HTTP\/1\.([01])\r?\n/;

const CLOSE = "Connection: close";

const STATUS_TEXTS = {
  200: "OK",
  400: "Bad Request",
  403: "Forbidden",
  405: "Method Not Allowed",
  408: "Request Timeout",
  431: "Request Header Fields Too Large",
  503: "Service Unavailable",
};
type Status = keyof typeof STATUS_TEXTS;

export const QUERY_NAMES = { start: "start", burstMin: "burst_min", burstMax: "burst_max" } as const;

/** Why a client is not let in. Only an HTTP client is told. */
export class Refusal extends Error {
  readonly status: Status;
  readonly reason: "allow" | "max-clients" | "request";

  constructor(status: Status, reason: Refusal["reason"], message: string) {
    super(message);
    this.status = status;
    this.reason = reason;
  }
}

export interface Request {
  method: string;
  target: string;
  /** HTTP/1.1, where chunks let a client tell the end of the stream from a break. */
  chunked: boolean;
}

/** Undefined if the peer went away without asking for anything. Rejects with a `Refusal`. */
export function readRequest(socket: Socket, clock: Clock): Promise<Request | undefined> {
  return new Promise((resolve, reject) => {
    let head = "";
    const settle = (outcome?: Request | Refusal) => {
      cancelTimeout();
      socket.off("data", take).off("end", ended).off("close", closed);
      if (outcome instanceof Refusal) reject(outcome);
      else resolve(outcome);
    };
    const refuse = (status: Status, message: string) => settle(new Refusal(status, "request", message));
    const take = (data: Buffer) => {
      head += data.toString("latin1", 0, HEAD_BYTES - head.length);
      const [, method, target = "", minor] = REQUEST_LINE.exec(head) ?? [];
      if (!method && head.includes("\n")) refuse(400, "this is not an HTTP/1 request");
      else if (method && /\n\r?\n/.test(head)) settle({ method, target, chunked: minor === "1" });
      else if (head.length === HEAD_BYTES) refuse(431, `the request is longer than ${HEAD_BYTES} bytes`);
    };
    const ended = () => (head ? refuse(400, "the request broke off") : settle());
    const closed = () => settle();
    const cancelTimeout = clock.after(HEAD_TIMEOUT_MS, () =>
      refuse(408, `no whole HTTP request came within ${HEAD_TIMEOUT_MS / 1000}s`),
    );
    socket.on("data", take).on("end", ended).on("close", closed);
  });
}

/** The path is free, since players like to see a file extension. Throws if the query has more than a start. */
export function startRequestOf({ target }: Request): StartRequest {
  const query = new URLSearchParams(target.includes("?") ? target.slice(target.indexOf("?") + 1) : "");
  const known: string[] = Object.values(QUERY_NAMES);
  for (const key of query.keys()) {
    if (!known.includes(key))
      throw new Error(`${JSON.stringify(key)} is not one of the parameters ${known.join(", ")}`);
    if (query.getAll(key).length > 1) throw new Error(`${key} is given more than once`);
  }
  const valueFor = (key: keyof StartRequest) => query.get(QUERY_NAMES[key]) ?? undefined;
  return { start: valueFor("start"), burstMin: valueFor("burstMin"), burstMax: valueFor("burstMax") };
}

export function streamResponse({ method, chunked }: Request, { extension }: StreamInfo, prefixed: boolean): string {
  const type = extension === ".ts" && !prefixed ? "video/mp2t" : "application/octet-stream";
  return responseHead(200, [
    `Content-Type: ${type}`,
    "Accept-Ranges: none",
    ...(chunked ? ["Transfer-Encoding: chunked"] : []),
    // Told that the connection will close, some clients take any close for the end, last chunk or not.
    ...(chunked && method === "GET" ? [] : [CLOSE]),
  ]);
}

export function refusalResponse({ status, message }: Refusal, request: Request | undefined): string {
  const body = `${message}\n`;
  const head = responseHead(status, [
    "Content-Type: text/plain; charset=utf-8",
    `Content-Length: ${Buffer.byteLength(body)}`,
    CLOSE,
    ...(status === 405 ? ["Allow: GET, HEAD"] : []),
  ]);
  return request?.method === "HEAD" ? head : head + body;
}

function responseHead(status: Status, fields: string[]): string {
  const always = ["Cache-Control: no-store", "X-Content-Type-Options: nosniff"];
  return `${[`HTTP/1.1 ${status} ${STATUS_TEXTS[status]}`, ...fields, ...always].join("\r\n")}\r\n\r\n`;
}
