import { describe, expect, test } from "vitest";
import { parseUdpUri } from "../../src/recipe/addresses.js";
import {
  parseAmount,
  parseDuration,
  parseEndpoint,
  parseMoment,
  parsePace,
  parseRate,
  parseSize,
} from "../../src/recipe/units.js";

const cases = [
  {
    parse: parseSize,
    good: {
      4096: 4096,
      "5_000": 5000,
      "500MB": 500e6,
      "500 mb": 500e6,
      "1.5GiB": 1.5 * 2 ** 30,
      "32G": 32 * 2 ** 30,
      "2Ki": 2048,
      "1.1kB": 1100,
      "7 bytes": 7,
    },
    bad: {
      "10 megs": /like 4096/,
      "1,5GB": /point for decimals/,
      "-1": /negative/,
      1.5: /fraction/,
      "1e30": /too large/,
      "": /not a size/,
    },
  },
  {
    parse: parseDuration,
    good: {
      "250ms": 250,
      "10s": 10_000,
      "1h30m": 5_400_000,
      "1h 30min": 5_400_000,
      "7d": 604_800_000,
      "1.1s": 1100,
      "60d": 5_184_000_000,
    },
    bad: {
      30: /write 30s/,
      "1h30": /not a duration/,
      "3M": /not a duration/,
      "1y": /not a duration/,
      "9999w": /100 years/,
    },
  },
  {
    parse: parseRate,
    good: { "8Mbit/s": 1e6, "8 Mbps": 1e6, "10MB/s": 10e6, "1MiB/s": 2 ** 20, "1.5gbit/s": 187.5e6 },
    bad: {
      "8Mb/s": /bits or bytes/,
      "8M": /8Mbit\/s/,
      "0MB/s": /above zero/,
      "/s": /not a rate/,
      "1000/s": /bits or bytes/,
    },
  },
  {
    parse: parseAmount,
    good: {
      "10m": { unit: "ms", value: 600_000 },
      "10M": { unit: "bytes", value: 10 * 2 ** 20 },
      100: { unit: "bytes", value: 100 },
      "1 record": { unit: "records", value: 1 },
      "2e6 samples": { unit: "samples", value: 2e6 },
    },
    bad: { "5 packets": /100 records/, "1.5 records": /whole/ },
  },
  {
    parse: parsePace,
    good: { none: "none", original: { speed: 1 }, "0.5x": { speed: 0.5 }, "8Mbit/s": { rate: 1e6 } },
    bad: { 2: /such as 2x/, "0x": /not a pace/ },
  },
  {
    parse: parseMoment,
    good: {
      "10m": { back: 600_000 },
      "-10m": { back: 600_000 },
      "2026-03-01 12:00": { at: "2026-03-01T12:00:00.000000000Z" },
    },
    bad: { "01/02/2026": /neither a time/, "2026-02-30": /neither a time/ },
  },
  {
    parse: parseEndpoint,
    good: {
      "tcp://:80": { scheme: "tcp", host: "127.0.0.1", port: 80 },
      "http://[0:0::1]:0/": { scheme: "http", host: "::1", port: 0 },
      "unix:///run/a b": { scheme: "unix", path: "/run/a b" },
    },
    bad: {
      "a:80": /write tcp:\/\/a:80/,
      "tcp://a": /host and a port/,
      "tcp://::1:80": /brackets/,
      "tcp://a:70000": /65535/,
    },
  },
  {
    parse: parseUdpUri,
    good: {
      "udp://@239.1.1.1:5004": { address: "239.1.1.1", port: 5004, senders: [], rtp: false },
      "rtp://10.0.0.1@232.1.1.1:1": { address: "232.1.1.1", port: 1, senders: ["10.0.0.1"], rtp: true },
      "udp://localhost:2": { address: "127.0.0.1", port: 2, senders: [], rtp: false },
      "udp://@:3": { address: "0.0.0.0", port: 3, senders: [], rtp: false },
    },
    bad: { "udp://a:1": /not an IP/, "udp://:1?pkt_size=1316": /as keys/, "239.1.1.1:5004": /udp:\/\// },
  },
];

for (const { parse, good, bad } of cases) {
  describe(parse.name, () => {
    test.each(Object.entries(good))("reads %j", (text, value) => expect(parse(text)).toEqual(value));
    test.each(Object.entries(bad))("refuses %j", (text, hint) => expect(() => parse(text)).toThrow(hint));
  });
}

test("a time may be written as in a segment's name", () => {
  expect(parseMoment("20260301T120000")).toEqual(parseMoment("2026-03-01T12:00:00Z"));
  expect(parseMoment("20260301T130000.5+0100")).toEqual(parseMoment("2026-03-01T12:00:00.5Z"));
});
