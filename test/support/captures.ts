// Builds packet captures byte by byte, with none of the product's code.
import { readFlows, surveyCapture } from "../../src/formats/pcap/read-capture.js";

const be16 = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));

export function udp(payload, port = 5004) {
  return Buffer.concat([be16(4000, port, payload.length + 8, 0), Buffer.from(payload)]);
}

export function ipv4(body, { id = 1, offset = 0, more = false, protocol = 17, to = [127, 0, 0, 1] } = {}) {
  const fields = be16(0x4500, 20 + body.length, id, (more ? 0x2000 : 0) + offset / 8, 0x4000 + protocol, 0);
  return Buffer.concat([fields, Buffer.from([127, 0, 0, 9, ...to]), body]);
}

export function ipv6(body, protocol = 17) {
  const loopback = be16(0, 0, 0, 0, 0, 0, 0, 1);
  return Buffer.concat([be16(0x6000, 0, body.length, protocol * 256 + 64), loopback, loopback, body]);
}

export function fragmentsOf(datagram, size, { version = 4, id = 1 } = {}) {
  return Array.from({ length: Math.ceil(datagram.length / size) }, (_, place) => {
    const [offset, more] = [place * size, (place + 1) * size < datagram.length];
    const body = datagram.subarray(offset, offset + size);
    if (version === 4) return ipv4(body, { id, offset, more });
    return ipv6(Buffer.concat([be16(17 * 256, offset + Number(more), 0, id), body]), 44);
  });
}

/** The link header of each type, before an IP packet. */
export function framed(linkType, packet, vlans = 0) {
  const type = packet[0] >> 4 === 4 ? 0x0800 : 0x86dd;
  const tags = Array.from({ length: vlans }, (_, place) => [place === 0 && vlans > 1 ? 0x88a8 : 0x8100, 123]).flat();
  const headers = {
    1: [Buffer.alloc(12), be16(...tags, type)],
    113: [Buffer.alloc(14), be16(...tags, type)],
    276: [be16(type), Buffer.alloc(18)],
    0: [Buffer.from([2, 0, 0, 0])],
    108: [Buffer.from([0, 0, 0, 2])],
  };
  return Buffer.concat([...(headers[linkType] ?? []), packet]);
}

function words(bigEndian, ...values) {
  const data = Buffer.from(new Uint32Array(values).buffer);
  return bigEndian ? data.swap32() : data;
}

/** Two 16-bit fields as one word. */
const pair = (bigEndian, first, second) => (bigEndian ? first * 65536 + second : second * 65536 + first);

/** Frame `n` is stamped `1000 + n` seconds and 5 ticks. */
export function pcap(frames, { linkType = 101, bigEndian = false, nanos = false, snaplen = 65_535 } = {}) {
  const header = words(bigEndian, nanos ? 0xa1b23c4d : 0xa1b2c3d4, pair(bigEndian, 2, 4), 0, 0, snaplen, linkType);
  const records = frames.flatMap((frame, n) => [
    words(bigEndian, 1000 + n, 5, Math.min(snaplen, frame.length), frame.length),
    frame.subarray(0, snaplen),
  ]);
  return Buffer.concat([header, ...records]);
}

/** Makers of pcapng blocks in one byte order. */
export function pcapngBlocks(bigEndian = false) {
  const padded = (data) => Buffer.concat([data, Buffer.alloc(-data.length & 3)]);
  const block = (type, ...parts) => {
    const body = padded(Buffer.concat(parts));
    return Buffer.concat([words(bigEndian, type, body.length + 12), body, words(bigEndian, body.length + 12)]);
  };
  const option = (code, value) => [words(bigEndian, pair(bigEndian, code, value.length)), padded(value)];
  return {
    block,
    section: () => block(0x0a0d0d0a, words(bigEndian, 0x1a2b3c4d, pair(bigEndian, 1, 0), -1, -1)),
    interface: ({ linkType = 101, resolution = undefined, offset = undefined } = {}) =>
      block(
        1,
        words(bigEndian, pair(bigEndian, linkType, 0), 0),
        ...(resolution === undefined ? [] : option(9, Buffer.from([resolution]))),
        ...(offset === undefined ? [] : option(14, bigEndian ? words(true, 0, offset) : words(false, offset, 0))),
      ),
    packet: (frame, ticks, id = 0) =>
      block(
        6,
        words(bigEndian, id, Number(ticks >> 32n), Number(ticks & 0xffffffffn), frame.length, frame.length),
        frame,
      ),
    simple: (frame) => block(3, words(bigEndian, frame.length), frame),
  };
}

/** Both passes over a capture, fed in pieces of the given sizes by turns. Every flow is read. */
export function readCapture(data, { format = "pcap", sizes = [data.length + 1] } = {}) {
  const feed = (pass) => {
    for (let [at, turn] = [0, 0]; at < data.length; at += sizes[turn++ % sizes.length]) {
      const piece = Buffer.from(data.subarray(at, at + sizes[turn % sizes.length]));
      pass.push(piece);
      piece.fill(0xee);
    }
    return pass.end();
  };
  const warnings = [];
  const items = [];
  const survey = feed(surveyCapture(format, (warning) => warnings.push(warning)));
  feed(
    readFlows(format, survey.unfinished, survey.flows, {
      datagram: (payload, seconds, nanos, addresses) =>
        items.push({ text: payload.toString("latin1"), seconds, nanos, addresses: addresses.toString("hex") }),
      gap: (gap) => items.push({ gap }),
    }),
  );
  return { ...survey, warnings, items, texts: items.map(({ text, gap }) => text ?? `<${gap.reason} ${gap.bytes}>`) };
}
