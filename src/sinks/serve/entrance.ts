import { BlockList, createServer, isIPv6, type Server, type Socket } from "node:net";
import type { ServeSinkSettings } from "../../recipe/settings.js";
import { messageOf } from "../../system/errors.js";
import { hostAndPort } from "../../system/listen.js";
import type { SinkContext } from "../sink.js";
import type { Audience } from "./audience.js";
import { Departures } from "./departures.js";
import {
  QUERY_NAMES,
  Refusal,
  type Request,
  readRequest,
  refusalResponse,
  startRequestOf,
  streamResponse,
} from "./http.js";
import type { Start } from "./positions.js";
import { RefusalLog } from "./refusal-log.js";
import { hangUp, SocketOutlet } from "./socket-outlet.js";
import { resolveStart } from "./start-request.js";

/** HTTP connections that are not clients, or not yet. One more pushes the oldest out. */
const MAX_CALLERS = 2048;
const KEEP_ALIVE_MS = 30_000;

/** The listener: decides who gets in, and where they start. */
export class Entrance {
  readonly #server: Server;
  readonly #audience: Audience;
  readonly #context: SinkContext;
  readonly #refusals: RefusalLog;
  readonly #departures: Departures;
  readonly #callers = new Set<Socket>();
  #settings: ServeSinkSettings;
  #allowed: BlockList | undefined;

  constructor(settings: ServeSinkSettings, audience: Audience, context: SinkContext) {
    this.#settings = settings;
    this.#allowed = addressList(settings.allow);
    this.#audience = audience;
    this.#context = context;
    this.#refusals = new RefusalLog(context.clock, context.report);
    this.#departures = new Departures(context.clock);
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };
    this.#server = createServer(options, (socket) => this.#accept(socket));
  }

  /** Resolves to the bound address. */
  async open(): Promise<string> {
    const address = await this.#context.listen(this.#server);
    this.#server.on("error", (error) => this.#refusals.note("error", null, error.message));
    return address;
  }

  update(settings: ServeSinkSettings): void {
    this.#allowed = addressList(settings.allow);
    this.#settings = settings;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#callers) socket.destroy();
    this.#departures.stop();
    this.#refusals.flush();
  }

  /** Throws if the sink has all the clients that it may have. */
  checkRoom(): void {
    const { max_clients } = this.#settings;
    if (this.#audience.size >= max_clients) {
      throw new Refusal(503, "max-clients", `max_clients (${max_clients}) is reached`);
    }
  }

  async #accept(socket: Socket): Promise<void> {
    // Until it is a client, a connection that breaks is of no interest: it closes by itself.
    socket.on("error", () => {});
    const { scheme } = this.#settings.listen;
    const host = socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "");
    if (scheme !== "unix" && host === undefined) return void socket.destroy();
    const address = host === undefined ? "unix" : hostAndPort(host, socket.remotePort ?? 0);
    let request: Request | undefined;
    try {
      if (scheme === "http") {
        this.#noteCaller(socket);
        request = await readRequest(socket, this.#context.clock);
        if (!request || socket.destroyed) return void socket.destroy();
      }
      if (host !== undefined && this.#allowed?.check(host, isIPv6(host) ? "ipv6" : "ipv4") === false) {
        throw new Refusal(403, "allow", `${host} is not in allow`);
      }
      await this.#admit(socket, address, request);
    } catch (error) {
      this.#refusals.note(error instanceof Refusal ? error.reason : "error", address, messageOf(error));
      if (scheme === "http" && error instanceof Refusal) {
        await hangUp(socket, refusalResponse(error, request), true, this.#context.clock);
      }
      socket.destroy();
    }
  }

  async #admit(socket: Socket, address: string, request: Request | undefined): Promise<void> {
    const { clock, stream } = this.#context;
    const start = request ? this.#startOf(request) : this.#settings;
    this.checkRoom();
    if (request) {
      const response = streamResponse(request, stream.info, this.#settings.length_prefix !== undefined);
      if (request.method === "HEAD") return hangUp(socket, response, false, clock);
      socket.write(response);
      this.#callers.delete(socket);
    }
    this.#audience.add(new SocketOutlet(socket, address, clock, request?.chunked), start);
    this.#departures.watch(socket);
  }

  #startOf(request: Request): Start {
    if (!["GET", "HEAD"].includes(request.method)) throw new Refusal(405, "request", "only GET and HEAD are served");
    try {
      return resolveStart(startRequestOf(request), QUERY_NAMES, this.#settings, this.#context.stream.info);
    } catch (error) {
      throw new Refusal(400, "request", messageOf(error));
    }
  }

  #noteCaller(socket: Socket): void {
    const [oldest] = this.#callers;
    if (oldest && this.#callers.size >= MAX_CALLERS) {
      this.#callers.delete(oldest);
      oldest.destroy();
      this.#refusals.note("request", null, `more than ${MAX_CALLERS} connections have yet to send a request`);
    }
    this.#callers.add(socket.on("close", () => this.#callers.delete(socket)));
  }
}

function addressList(ranges: string[]): BlockList | undefined {
  if (ranges.length === 0) return undefined;
  const list = new BlockList();
  for (const range of ranges) {
    const [address = "", bits] = range.split("/");
    const family = isIPv6(address) ? "ipv6" : "ipv4";
    if (bits === undefined) list.addAddress(address, family);
    else list.addSubnet(address, Number(bits), family);
  }
  return list;
}
