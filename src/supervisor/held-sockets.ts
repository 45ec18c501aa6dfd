import { lookup } from "node:dns/promises";
import { closeSync, rmSync } from "node:fs";
import { componentKey, type HeldSocket } from "../capture/protocol.js";
import type { SourcePlan } from "../plan/plan.js";
import type { Endpoint, UdpSourceSettings } from "../recipe/settings.js";
import { explainBindFailure } from "../sources/udp/socket-settings.js";
import { messageOf } from "../system/errors.js";
import { openBound } from "../system/linux/bound-socket.js";
import { dropCount, letIn, type Membership, shutIn } from "../system/linux/receiving-socket.js";
import { boundAddress, SOCK_DGRAM, SOCK_STREAM } from "../system/linux/socket.js";
import { encodeAddress, encodeUnixAddress } from "../system/linux/socket-address.js";
import { addressText, hostAndPort, removeDeadSocket } from "../system/listen.js";
import type { Report } from "../system/report.js";
import type { Descriptors } from "./descriptors.js";
import { configureUdpSocket, openUdpSocket } from "./udp-socket.js";

interface Want {
  component: string;
  /** Two wants with the same place can use the same socket. */
  place: string;
  type: number;
  port: number | undefined;
  scheme: string;
  path?: string;
  open(replaces: number[]): number;
  configure?(socket: Socket): void;
}

interface Socket {
  handle: number;
  fd: number;
  /** As asked for, and as bound: they differ for port 0. */
  places: string[];
  type: number;
  port: number | undefined;
  path: string | undefined;
  component: string;
  dropsBefore: number;
  memberships: Membership[];
  shut: boolean;
}

const placeOf = (type: number, host: string, port: number) => `${type} ${hostAndPort(host, port)}`;

/** The sockets of a run. They stay open through crashes and reloads, for as long as some component wants them. */
export class HeldSockets {
  private readonly sockets = new Set<Socket>();
  private claimed = new Map<string, Socket>();

  constructor(
    private readonly descriptors: Descriptors,
    private readonly report: Report,
  ) {}

  /** Finds or opens a socket for each component that needs one, by `componentKey`. It closes none. */
  async assign(sources: SourcePlan[], vital: Set<string>): Promise<Map<string, HeldSocket>> {
    const wants = await Promise.all(sources.flatMap((source) => this.wantsOf(source)));
    // Probing a socket of our own would show up there as a client.
    const held = new Set([...this.sockets].map(({ path }) => path));
    await Promise.all(wants.map(({ path }) => path && !held.has(path) && removeDeadSocket(path)));
    const free = new Set(this.sockets);
    const byPlace = new Map<string, Socket[]>();
    for (const socket of free) {
      for (const place of socket.places) byPlace.set(place, [...(byPlace.get(place) ?? []), socket]);
    }
    this.claimed = new Map();
    for (const ownOnly of [true, false]) {
      for (const { component, place } of wants.filter((want) => !this.claimed.has(want.component))) {
        const socket = byPlace.get(place)?.find((one) => free.has(one) && (!ownOnly || one.component === component));
        if (socket && free.delete(socket)) this.claimed.set(component, socket);
      }
    }
    // A socket that takes a port over gets its datagrams at once, so it is opened when nothing else can fail.
    const leaving = [...free];
    const disturbs = ({ component, port }: Want) =>
      this.claimed.has(component) || leaving.some((old) => old.port === port);
    const assigned = new Map<string, HeldSocket>();
    for (const round of [wants.filter((want) => !disturbs(want)), wants.filter(disturbs)]) {
      for (const want of round) assigned.set(want.component, this.provide(want, leaving));
      if ([...vital].some((component) => assigned.get(component)?.error)) break;
    }
    return assigned;
  }

  /** Stops the inflow to each socket that is giving its port up to another, so that its source can empty it. */
  divert(): void {
    const claimed = new Set(this.claimed.values());
    for (const old of this.sockets) {
      if (claimed.has(old) || old.type !== SOCK_DGRAM) continue;
      if ([...claimed].some(({ type, port }) => type === old.type && port === old.port)) old.shut = shutIn(old.fd);
    }
  }

  /** Closes every socket whose handle is not among these. */
  keepOnly(handles: Set<number>): void {
    for (const socket of this.sockets) {
      if (handles.has(socket.handle)) continue;
      this.sockets.delete(socket);
      this.descriptors.forget(socket.handle);
      closeSync(socket.fd);
      if (socket.path) rmSync(socket.path, { force: true });
    }
  }

  private provide(want: Want, leaving: Socket[]): HeldSocket {
    try {
      const socket = this.claimed.get(want.component) ?? this.open(want, leaving);
      const borrowed = socket.component !== want.component && socket.type === SOCK_DGRAM;
      if (borrowed) socket.dropsBefore = dropCount(socket.fd);
      socket.component = want.component;
      if (socket.shut) letIn(socket.fd);
      socket.shut = false;
      want.configure?.(socket);
      const where = want.path ? { path: want.path, scheme: "unix" as const } : boundAddress(socket.fd);
      return {
        handle: socket.handle,
        address: addressText({ scheme: want.scheme, ...where }),
        dropsBefore: socket.dropsBefore,
        borrowed,
      };
    } catch (error) {
      const message = "code" in Object(error) ? explainBindFailure(error).message : messageOf(error);
      return { handle: -1, address: "", dropsBefore: 0, error: message };
    }
  }

  private open({ component, place, type, path, port, open }: Want, leaving: Socket[]): Socket {
    const fd = open(leaving.filter((old) => old.type === type && port && old.port === port).map((old) => old.fd));
    const bound = path ? undefined : boundAddress(fd);
    const socket = {
      handle: this.descriptors.add(fd),
      fd,
      places: [place, bound ? placeOf(type, bound.host, bound.port) : place],
      type,
      port: bound?.port,
      path,
      component,
      // An inherited socket has a past.
      dropsBefore: type === SOCK_DGRAM && port === undefined ? dropCount(fd) : 0,
      memberships: [],
      shut: false,
    };
    this.sockets.add(socket);
    this.claimed.set(component, socket);
    return socket;
  }

  private wantsOf({ name, settings, sinks, needs }: SourcePlan): (Want | Promise<Want>)[] {
    const component = componentKey("source", name);
    const listeners = [
      { component, settings },
      ...sinks.map((sink) => ({ ...sink, component: componentKey("sink", sink.name) })),
    ];
    const wants = listeners.flatMap((one) =>
      "listen" in one.settings && one.settings.listen ? [listenerWant(one.component, one.settings.listen)] : [],
    );
    if (settings.type !== "udp") return wants;
    const report: Report = (level, event, fields) => this.report(level, event, { source: name, ...fields });
    return [...wants, udpWant(component, settings, needs.addresses, report)];
  }
}

function udpWant(component: string, settings: UdpSourceSettings, addresses: boolean, report: Report): Want {
  const { address, port, fd } = settings;
  const place = port === undefined ? `fd ${fd}` : placeOf(SOCK_DGRAM, address, port) + (port ? "" : component);
  return {
    component,
    place,
    type: SOCK_DGRAM,
    port,
    scheme: "udp",
    open: (replaces) => openUdpSocket(settings, replaces),
    configure: (socket) => configureUdpSocket(socket, settings, addresses, report),
  };
}

async function listenerWant(component: string, endpoint: Endpoint): Promise<Want> {
  const common = { component, type: SOCK_STREAM, scheme: endpoint.scheme };
  const request = { type: SOCK_STREAM, text: addressText(endpoint), reuse: true };
  if (endpoint.scheme === "unix") {
    const { path } = endpoint;
    const open = () => openBound({ ...request, address: encodeUnixAddress(path), replaces: [] });
    return { ...common, place: path, port: undefined, path, open };
  }
  const { port } = endpoint;
  const host = await lookup(endpoint.host).then(
    ({ address }) => address,
    () => undefined,
  );
  const open = (replaces: number[]) => {
    if (host === undefined) throw new Error(`cannot listen on ${request.text}: the host name is unknown`);
    return openBound({ ...request, address: encodeAddress(host, port), replaces });
  };
  return { ...common, place: placeOf(SOCK_STREAM, host ?? endpoint.host, port) + (port ? "" : component), port, open };
}
