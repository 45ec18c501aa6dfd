import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { normalIp } from "../../src/formats/addresses.js";
import { FormatError } from "../../src/formats/format-error.js";
import { segmentFormat } from "../../src/formats/segment-formats.js";
import { fragmentsOf, framed, ipv4, ipv6, pcap, pcapngBlocks, readCapture, udp } from "../support/captures.js";
import { factsOf, pattern, sampled } from "../support/segments.js";

const LONG = pattern(4000).toString("latin1");
const long = udp(Buffer.from(LONG, "latin1"));

describe("pcap", () => {
  test.each([
    [false, false, 5000],
    [true, false, 5000],
    [false, true, 5],
    [true, true, 5],
  ])("big-endian %s, nanoseconds %s", (bigEndian, nanos, expected) => {
    const { items, flows } = readCapture(pcap([ipv4(udp("one")), ipv4(udp(""))], { bigEndian, nanos }));
    expect(items).toMatchObject([
      { text: "one", seconds: 1000, nanos: expected },
      { text: "", seconds: 1001 },
    ]);
    expect(items[0].addresses).toBe(`${"0".repeat(20)}ffff7f000009${"0".repeat(20)}ffff7f0000010fa0138c`);
    expect(flows).toMatchObject([{ address: "127.0.0.1", port: 5004, records: 2, bytes: 3 }]);
  });

  test.each([[0], [1], [1, 1], [1, 2], [12], [101], [108], [113], [113, 1], [228], [229], [276]])(
    "link type %i with %i VLAN tags",
    (linkType, vlans = 0) => {
      const frames = [ipv4(udp("four")), ipv4(udp("tcp"), { protocol: 6 }), ipv6(udp("six"))];
      const padded = frames.map((packet) => Buffer.concat([framed(linkType, packet, vlans), Buffer.from("padding")]));
      const { texts, flows } = readCapture(pcap(padded, { linkType }));
      expect(texts).toEqual(["four", "six"]);
      expect(flows.map(({ address }) => address)).toEqual(["127.0.0.1", "::1"]);
    },
  );

  test("an unknown link type is named", () => {
    expect(readCapture(pcap([ipv4(udp("x"))], { linkType: 127 })).warnings).toEqual([expect.stringContaining("127")]);
  });

  test("IPv6 extension headers are passed over", () => {
    const options = Buffer.from([17, 0, 0, 0, 0, 0, 0, 0]);
    expect(readCapture(pcap([ipv6(Buffer.concat([options, udp("inner")]), 0)])).texts).toEqual(["inner"]);
  });

  test("a datagram cut by the snap length is a gap of its true size", () => {
    const { texts, flows } = readCapture(pcap([ipv4(udp("a")), ipv4(long), ipv4(udp("b"))], { snaplen: 96 }));
    expect(texts).toEqual(["a", "<snaplen 4000>", "b"]);
    expect(flows).toMatchObject([{ records: 2, incomplete: 1 }]);
  });

  test("an absurd length is refused at its byte, before its data is awaited", () => {
    const data = pcap([ipv4(udp("a"))]);
    data.writeUInt32LE(0x7fffffff, 32);
    expect(() => readCapture(data)).toThrow(/at byte 32: a packet claims 2147483647 bytes/);
  });

  test("the list of flows is bounded", () => {
    const { flows, hasMoreFlows } = readCapture(pcap(Array.from({ length: 10_010 }, (_, port) => ipv4(udp("", port)))));
    expect([flows.length, hasMoreFlows]).toEqual([10_000, true]);
  });

  test("a flow's address may be written in any notation", () => {
    expect(["FF02:0:0::0001", "[::1]", "10.0.0.1"].map(normalIp)).toEqual(["ff02::1", "::1", "10.0.0.1"]);
  });
});

describe.each([4, 6])("IPv%i fragments", (version) => {
  const whole = (text) => (version === 4 ? ipv4(udp(text)) : ipv6(udp(text)));
  const pieces = fragmentsOf(long, 1000, { version });

  test("join in any order", () => {
    const order = fc.shuffledSubarray(pieces, { minLength: pieces.length });
    fc.assert(
      fc.property(order, (frames) => void expect(readCapture(pcap(frames)).texts).toEqual([LONG])),
      { seed: 1, numRuns: 30 },
    );
  });

  test("join once if each was captured twice", () => {
    expect(readCapture(pcap(pieces.flatMap((piece) => [piece, piece]))).texts).toEqual([LONG]);
  });

  test("give a gap in their place if one is missing", () => {
    const around = (frames) => readCapture(pcap([whole("a"), ...frames, whole("b")])).texts;
    expect(around(pieces.toSpliced(2, 1))).toEqual(["a", "<fragments 4000>", "b"]);
    expect(around(pieces.slice(1))).toEqual(["a", "<fragments null>", "b"]);
  });

  test("are not mixed with a later datagram of the same identifier", () => {
    const other = fragmentsOf(udp("z".repeat(4000)), 1000, { version });
    expect(readCapture(pcap([...pieces.slice(0, 2), ...other])).texts).toEqual(["<fragments 4000>", "z".repeat(4000)]);
  });

  test("that never finish are each counted once", () => {
    const heads = Array.from({ length: 500 }, (_, id) => fragmentsOf(long, 1000, { version, id })[0]);
    expect(readCapture(pcap(heads)).texts).toEqual(Array(500).fill("<fragments 4000>"));
  });
});

const [little, big] = [pcapngBlocks(false), pcapngBlocks(true)];
const PCAPNG = Buffer.concat([
  little.section(),
  little.interface(),
  little.interface({ linkType: 1, resolution: 9, offset: 100 }),
  little.packet(ipv4(udp("micro")), 1_700_000_000_123_456n),
  little.block(0xbad, Buffer.from("custom")),
  little.packet(framed(1, ipv4(udp("nano"))), 1_700_000_000_123_456_789n, 1),
  big.section(),
  big.interface({ resolution: 0x80 + 10 }),
  big.packet(ipv4(udp("binary")), 7n * 1024n + 512n),
  big.simple(ipv4(udp("simple"))),
]);

describe("pcapng", () => {
  test("each section has its byte order, and each interface its link type and clock", () => {
    expect(readCapture(PCAPNG, { format: "pcapng" }).items).toMatchObject([
      { text: "micro", seconds: 1_700_000_000, nanos: 123_456_000 },
      { text: "nano", seconds: 1_700_000_100, nanos: 123_456_789 },
      { text: "binary", seconds: 7, nanos: 500_000_000 },
      { text: "simple", seconds: 7, nanos: 500_000_000 },
    ]);
  });

  test.each([
    ["a length of 0", 32, 0, /at byte 32: a block of type 1 cannot have 0 bytes/],
    ["a length of 4 GiB", 32, 0xfffffffc, /at byte 32/],
    ["lengths that differ", 44, 24, /at byte 44: the two lengths/],
  ])("%s is refused", (_name, at, value, message) => {
    const data = Buffer.from(PCAPNG);
    data.writeUInt32LE(value, at);
    expect(() => readCapture(data, { format: "pcapng" })).toThrow(message);
  });
});

describe.each([
  ["pcap", 24, pcap([ipv4(udp("a")), ...fragmentsOf(udp("f".repeat(40)), 16, { version: 6 }), ipv6(udp("b"))])],
  ["pcapng", 28, PCAPNG],
])("any %s input", (format, headerBytes, data) => {
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 6 });
  const { items } = readCapture(data, { format });

  test("reads the same in any pieces", () => {
    fc.assert(
      fc.property(sizes, (sizes) => void expect(readCapture(data, { format, sizes }).items).toEqual(items)),
      { seed: 2, examples: [[[1]]] },
    );
  });

  test("gives its whole records when truncated, and says so", () => {
    let silent = 0;
    for (let length = headerBytes; length < data.length; length++) {
      const cut = readCapture(data.subarray(0, length), { format });
      const whole = cut.items.filter(({ gap }) => !gap);
      expect(whole).toEqual(items.slice(0, whole.length));
      if (cut.warnings.length === 0) silent++;
    }
    // Only a cut between two blocks leaves a valid file.
    expect(silent).toBe(format === "pcap" ? 5 : 9);
    expect(() => readCapture(data.subarray(0, headerBytes - 1), { format })).toThrow(/ends inside/);
  });

  test("is read or refused with a position when damaged", () => {
    const damage = fc.array(fc.tuple(fc.nat(data.length - 1), fc.nat(255)), { minLength: 1, maxLength: 6 });
    const property = fc.property(damage, sizes, (changes, sizes) => {
      const damaged = Buffer.from(data);
      for (const [at, value] of changes) damaged[at] = value;
      try {
        const { flows, items } = readCapture(damaged, { format, sizes });
        expect(items.filter(({ gap }) => !gap).length).toBe(flows.reduce((sum, { records }) => sum + records, 0));
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        expect(error.byte).toBeLessThanOrEqual(data.length);
      }
    });
    fc.assert(property, { seed: 3, numRuns: 2000 });
  });
});

describe("writing pcap", () => {
  const { header, envelope } = segmentFormat("pcap");
  const v4 = `${"0".repeat(20)}ffff0a000001${"0".repeat(20)}ffffef0102030fa0138c`;
  const v6 = `fd00${"0".repeat(27)}1ff3e${"0".repeat(27)}70fa0138c`;

  function recordsOf(datagrams) {
    const payloads = datagrams.map(({ text }) => Buffer.from(text, "latin1"));
    return {
      data: Buffer.concat(payloads),
      runs: datagrams.length,
      offsetAt: (run) => payloads.slice(0, run).reduce((sum, { length }) => sum + length, 0),
      lengthAt: (run) => payloads[run].length,
      secondsAt: (run) => datagrams[run].seconds,
      nanosAt: (run) => datagrams[run].nanos,
      addressesAt: (run) => datagrams[run].addresses && Buffer.from(datagrams[run].addresses, "hex"),
    };
  }

  test("keeps payloads of every size with their times and addresses", () => {
    const datagrams = [
      { text: "", seconds: 1, nanos: 999_999_999, addresses: v4 },
      { text: "odd", seconds: 2 ** 32 - 1, nanos: 1, addresses: v6 },
      { text: "a".repeat(65_507), seconds: 3, nanos: 0, addresses: v4 },
      { text: "b".repeat(65_527), seconds: 4, nanos: 0, addresses: v6 },
      { text: "c".repeat(65_527), seconds: 5, nanos: 0, addresses: v4 },
    ];
    const records = recordsOf(datagrams);
    const wrapped = envelope.wrap(records);
    expect(readCapture(Buffer.concat([header(factsOf(sampled())), wrapped])).items).toEqual(datagrams);

    let at = 0;
    for (const [run, { text, addresses }] of datagrams.entries()) {
      expect(envelope.bytesAt(wrapped, at)).toBe(envelope.bytesBefore(records, run));
      expect(envelope.addressesAt(wrapped, at).toString("hex")).toBe(addresses);
      at += envelope.bytesAt(wrapped, at) + text.length;
    }
    expect(at).toBe(wrapped.length);
  });

  test("invents no addresses", () => {
    const wrapped = envelope.wrap(recordsOf([{ text: "x", seconds: 1, nanos: 0 }]));
    const { flows } = readCapture(Buffer.concat([header(factsOf(sampled())), wrapped]));
    expect(flows).toMatchObject([{ address: "0.0.0.0", port: 0 }]);
  });

  test.each(["pcap", "raw"])("%s refuses header keys rather than ignore them", (name) => {
    expect(segmentFormat(name).refusal(sampled(), { keys: { a: 1 } })).toMatch(/no place for "header"/);
  });
});
