import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { isLoopback } from "../recipe/addresses.js";
import { codeOf, messageOf, UsageError } from "../system/errors.js";
import { hostAndPort } from "../system/listen.js";
import { carriesToken, hostIsAllowed, resolveHttpAddress } from "./http-access.js";
import { createRoutes, probeReply, type Reply, type RouteOptions, textReply } from "./http-routes.js";

export interface HttpOptions extends RouteOptions {
  /** `PORT`, `:PORT` or `HOST:PORT`. */
  address: string;
  token: string | undefined;
}

export interface HttpServer {
  url: string;
  close(): Promise<void>;
}

const COMMON_HEADERS = {
  "cache-control": "no-store",
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

// The supervisor needs its descriptors and memory for recording, whatever HTTP clients do.
const MOST_CONNECTIONS = 128;
const SILENCE_LIMIT_MS = 15_000;

/** Serves metrics, health, readiness, status and the page. Nothing can be changed through it. */
export async function startHttpServer(options: HttpOptions): Promise<HttpServer> {
  // A token read from a file tends to end in a newline, which no header can carry.
  const token = options.token?.trim() || undefined;
  const address = await resolveHttpAddress(options.address);
  if (!isLoopback(address.ip) && token === undefined) {
    throw new UsageError(
      `--http ${options.address} can be reached from other machines, so it needs a token: ` +
        `set TAKEUP_HTTP_TOKEN, or use --http ${address.port} for this machine alone`,
    );
  }
  const routes = createRoutes(options);

  async function answer({ method, url = "", headers }: IncomingMessage): Promise<Reply> {
    if (!hostIsAllowed(headers.host, address)) {
      return textReply(403, "The Host header does not name this server. Ask for it as localhost or 127.0.0.1.");
    }
    if (method !== "GET" && method !== "HEAD") {
      return { ...textReply(405, "This server is read-only. Use takeup ctl."), headers: { allow: "GET, HEAD" } };
    }
    const [path = "", query] = url.split("?");
    const trusted = token === undefined || carriesToken(headers.authorization, token);
    const probe = probeReply(path, options.status, trusted);
    if (probe) return probe;
    if (trusted) return routes.answer(path, new URLSearchParams(query));
    const refusal = textReply(401, "Send TAKEUP_HTTP_TOKEN as a Bearer token, or as the password of any user.");
    return { ...refusal, headers: { "www-authenticate": 'Basic realm="takeup", charset="UTF-8"' } };
  }

  const limits = { headersTimeout: SILENCE_LIMIT_MS, requestTimeout: SILENCE_LIMIT_MS };
  const server = createServer({ ...limits, connectionsCheckingInterval: SILENCE_LIMIT_MS }, async (request, response) =>
    send(response, await answer(request).catch((error: unknown) => textReply(500, messageOf(error)))),
  );
  // Pipelined requests would each cost a whole reply, at once.
  server.maxRequestsPerSocket = 1;
  server.maxConnections = MOST_CONNECTIONS;
  server.timeout = SILENCE_LIMIT_MS;
  try {
    await once(server.listen(address.port, address.ip), "listening");
  } catch (error) {
    routes.close();
    const remedy = codeOf(error) === "EADDRNOTAVAIL" ? "an address of this machine" : "another port";
    throw new Error(`cannot serve HTTP on ${options.address} (${messageOf(error)}): give --http ${remedy}`);
  }
  // A failed accept costs one client its connection. Unheard, it would end the run.
  server.on("error", () => {});

  const { port } = server.address() as AddressInfo;
  return {
    url: `http://${hostAndPort(address.ip, port)}`,
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      routes.close();
      await closed;
    },
  };
}

function send(response: ServerResponse, { code, type, body, headers }: Reply): void {
  const length = Buffer.byteLength(body);
  response.writeHead(code, { ...COMMON_HEADERS, ...headers, "content-type": type, "content-length": length });
  response.end(body);
}
