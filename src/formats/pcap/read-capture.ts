// A capture is read twice: once to find its flows, and once to hand over the chosen ones.
import { AddressPart, formatIp } from "../addresses.js";
import type { Warn } from "../payload-layout.js";
import type { Gap } from "../records.js";
import { type Instant, instantOf } from "../time.js";
import type { Arrival } from "./fragments.js";
import { isKnownLink } from "./link-layers.js";
import type { Packet } from "./packet-parser.js";
import { PcapParser } from "./pcap-parser.js";
import { PcapngParser } from "./pcapng-parser.js";
import { type Loss, UdpDecoder } from "./udp-decoder.js";

export type CaptureFormat = "pcap" | "pcapng";

/** The datagrams sent to one address and port. */
export interface Flow {
  address: string;
  port: number;
  /** Whole datagrams, and their payload bytes. */
  records: number;
  bytes: number;
  /** Datagrams that the capture holds only a part of. */
  incomplete: number;
  /** Of the first whole datagram, and of the last. */
  start: Instant | undefined;
  end: Instant | undefined;
}

export interface Survey {
  packets: number;
  /** In order of appearance. */
  flows: Flow[];
  /** There were over `MAX_FLOWS`, and the rest are not listed. */
  hasMoreFlows: boolean;
  /** The packets at which datagrams begin whose fragments never all come. */
  unfinished: Map<number, Loss>;
}

/** Takes a capture in pieces of any size. Each piece is the caller's again on return. */
export interface CapturePass<Result> {
  push(piece: Buffer): void;
  end(): Result;
}

export interface FlowReceiver {
  datagram(data: Buffer, seconds: number, nanos: number, addresses: Buffer): void;
  gap(gap: Gap): void;
}

const MAX_FLOWS = 10_000;
/** Beyond them, such a gap is reported when the wait for its fragments ends: a little late. */
const MAX_UNFINISHED = 20_000;

/** `wantedPort` is listed however many flows come before it. */
export function surveyCapture(format: CaptureFormat, warn: Warn, wantedPort?: number): CapturePass<Survey> {
  const survey: Survey = { packets: 0, flows: [], hasMoreFlows: false, unfinished: new Map() };
  const unknownLinks = new Set<number>();
  const tallies = new Map<string, { flow: Flow; seconds: number; nanos: number }>();
  const tallyOf = lastAnswer((addresses) => {
    const port = addresses.readUInt16BE(AddressPart.destinationPort);
    const key = `${addresses.toString("latin1", AddressPart.destination, AddressPart.senderPort)}${port}`;
    if (!tallies.has(key) && tallies.size < MAX_FLOWS * (port === wantedPort ? 2 : 1)) {
      const address = formatIp(addresses, AddressPart.destination);
      const flow = { address, port, records: 0, bytes: 0, incomplete: 0, start: undefined, end: undefined };
      tallies.set(key, { flow, seconds: 0, nanos: 0 });
    }
    survey.hasMoreFlows ||= !tallies.has(key);
    return tallies.get(key);
  });
  const decoder = new UdpDecoder({
    datagram(_data, start, end, { seconds, nanos, addresses }) {
      const tally = tallyOf(addresses);
      if (!tally) return;
      tally.flow.start ??= instantOf(seconds, nanos);
      tally.flow.records++;
      tally.flow.bytes += end - start;
      tally.seconds = seconds;
      tally.nanos = nanos;
    },
    loss(loss) {
      const tally = loss.hasPorts ? tallyOf(loss.addresses) : undefined;
      if (tally) tally.flow.incomplete++;
      if (loss.gap.reason === "fragments" && survey.unfinished.size < MAX_UNFINISHED)
        survey.unfinished.set(loss.packet, loss);
    },
  });
  const parser = parserOf(format, (packet) => {
    survey.packets++;
    if (!isKnownLink(packet.linkType)) unknownLinks.add(packet.linkType);
    decoder.packet(packet);
  });
  return {
    push: (piece) => parser.push(piece),
    end() {
      parser.end(warn);
      decoder.end();
      if (unknownLinks.size > 0)
        warn(`packets of link type ${[...unknownLinks].slice(0, 5).join(", ")} cannot be read`);
      for (const { flow, seconds, nanos } of tallies.values()) {
        survey.flows.push({ ...flow, end: flow.records > 0 ? instantOf(seconds, nanos) : undefined });
      }
      return survey;
    },
  };
}

/** Hands over the datagrams of some of a survey's flows, with each gap in its place. */
export function readFlows(
  format: CaptureFormat,
  unfinished: Survey["unfinished"],
  flows: Flow[],
  receiver: FlowReceiver,
): CapturePass<void> {
  const hosts = new Set(flows.map(({ address }) => address));
  const ports = new Set(flows.map(({ port }) => port));
  const toHost = (addresses: Buffer) => hosts.has(formatIp(addresses, AddressPart.destination));
  const toPort = (addresses: Buffer) => ports.has(addresses.readUInt16BE(AddressPart.destinationPort));
  const lastToHost = lastAnswer(toHost);
  // Without its ports a lost datagram may belong to any flow of its address, so it is not passed over in silence.
  const report = ({ gap, addresses, hasPorts }: Loss) => {
    if (toHost(addresses) && (!hasPorts || toPort(addresses))) receiver.gap(gap);
  };
  const decoder = new UdpDecoder({
    datagram(data, start, end, { seconds, nanos, addresses }: Arrival) {
      if (toPort(addresses) && lastToHost(addresses))
        receiver.datagram(data.subarray(start, end), seconds, nanos, addresses);
    },
    loss(loss) {
      if (!unfinished.has(loss.packet)) report(loss);
    },
  });
  let packets = 0;
  const parser = parserOf(format, (packet) => {
    const loss = unfinished.get(packets++);
    if (loss) report(loss);
    decoder.packet(packet);
  });
  return { push: (piece) => parser.push(piece), end: () => decoder.end() };
}

function parserOf(format: CaptureFormat, onPacket: (packet: Packet) => void) {
  return format === "pcap" ? new PcapParser(onPacket) : new PcapngParser(onPacket);
}

/** Asks again only when the destination changes, which it seldom does from one packet to the next. */
function lastAnswer<Answer>(ask: (addresses: Buffer) => Answer): (addresses: Buffer) => Answer {
  let last: { addresses: Buffer; answer: Answer } | undefined;
  return (addresses) => {
    if (!last || !sameDestination(last.addresses, addresses))
      last = { addresses: Buffer.from(addresses), answer: ask(addresses) };
    return last.answer;
  };
}

function sameDestination(a: Buffer, b: Buffer): boolean {
  for (let at = AddressPart.destination; at < AddressPart.senderPort; at++) if (a[at] !== b[at]) return false;
  return a.readUInt16BE(AddressPart.destinationPort) === b.readUInt16BE(AddressPart.destinationPort);
}
