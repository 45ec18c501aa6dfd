import type { RemoteInfo } from "node:dgram";
import { AddressPart } from "../../formats/addresses.js";
import { ADDRESS_BYTES } from "../../formats/records.js";
import type { UdpSourceSettings } from "../../recipe/settings.js";
import { ipBytes } from "../../system/ip.js";
import { addressText } from "../../system/listen.js";
import { createIntake } from "../create-intake.js";
import type { SourceContext } from "../source.js";
import { claimSocket } from "./portable-socket.js";
import { senderFilter } from "./sender-filter.js";

/** Bounds the last read under a flood. Node reads 32 datagrams a turn. */
const LAST_TURNS = 4096;

/** Receives with `node:dgram`: a call for each datagram, our own clock for its time, and no count of kernel drops. */
export async function receivePortably(context: SourceContext<UdpSourceSettings>): Promise<void> {
  const { writer, clock, signal } = context;
  const intake = await createIntake(context, "datagrams");
  const filter = senderFilter(context.settings);
  const { socket, listen, park } = await claimSocket(context);
  const { address: host, port } = socket.address();
  const addresses = Buffer.alloc(ADDRESS_BYTES);
  addresses.set(ipBytes(host), AddressPart.destination);
  addresses.writeUInt16BE(port, AddressPart.destinationPort);
  let uncommitted = false;
  let received = 0;
  let fail: (error: unknown) => void = () => {};

  function commit(): void {
    if (uncommitted) writer.commit();
    uncommitted = false;
  }

  function onDatagram(data: Buffer, sender: RemoteInfo): void {
    received++;
    if (filter || context.needs.addresses) {
      addresses.set(ipBytes(sender.address), AddressPart.sender);
      addresses.writeUInt16BE(sender.port, AddressPart.senderPort);
    }
    if (!uncommitted) setImmediate(commit);
    uncommitted = true;
    const ms = clock.now();
    try {
      if (filter && !filter(addresses)) context.count("refused_senders", 1);
      else
        intake.datagram(
          data,
          Math.floor(ms / 1000),
          (ms % 1000) * 1e6,
          context.needs.addresses ? addresses : undefined,
        );
    } catch (error) {
      fail(error);
    }
  }

  try {
    await new Promise<void>((resolve, reject) => {
      fail = reject;
      listen(onDatagram, reject);
      context.ready(addressText({ scheme: "udp", host, port }));
      if (signal.aborted) resolve();
      signal.addEventListener("abort", () => resolve());
    });
    for (let turn = 0, quietTurns = 0; quietTurns < 2 && turn < LAST_TURNS; turn++) {
      const before = received;
      await new Promise((resolve) => setImmediate(resolve));
      quietTurns = received === before ? quietTurns + 1 : 0;
    }
    intake.flush();
    writer.commit();
  } finally {
    uncommitted = false;
    park();
  }
}
