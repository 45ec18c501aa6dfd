import { expect, test } from "vitest";
import { parseNameTemplate } from "../../src/formats/name-template.js";
import { parseInstant } from "../../src/formats/time.js";

const time = parseInstant("2027-01-03T23:04:05.123456789Z");
const values = { index: 42, time, zone: "UTC", offset: 2 ** 40, source: "tv", sink: "archive", host: "../a/b" };

test.for([
  ["{index}-{index:4}-{index:1}", "000042-0042-42"],
  ["{time}", "20270103T230405"],
  ["{time:%Y-%m-%d}/{time:%H:%M:%S.%f}", "2027-01-03/23:04:05.123456"],
  ["{time:%G-W%V-%u %j %a %b %I%p %L %s %z %%}", "2026-W53-7 003 Sun Jan 11PM 123 1799017445 +0000 %"],
  ["{source}_{sink}_{offset}_{offset:16}", "tv_archive_1099511627776_0001099511627776"],
  ["{{index}} $HOME 100%", "{index} $HOME 100%"],
  ["{host}", "_._a_b"],
])("%s", ([text, name]) => {
  expect(parseNameTemplate(text).render(values)).toBe(name);
});

test("times follow the zone", () => {
  const name = parseNameTemplate("{time:%F %R%z}").render({ ...values, zone: "Asia/Kolkata" });
  expect(name).toBe("2027-01-04 04:34+0530");
});

test.for([
  ["{idx}.ts", "{idx} is no placeholder"],
  ["{index", "without its partner"],
  ["{index:x}", "number of digits"],
  ["{time:%Q}", '"%Q"'],
  ["{sink:3}", "takes nothing"],
  ["../{index}", "inside the folder"],
  ["/tmp/{index}", "inside the folder"],
  ["{time}/", "needs a file name"],
  [".takeup/{index}", "catalog"],
  ["{index}.part", "still open"],
  ["x".repeat(300), "too long"],
])("%s is refused", ([text, hint]) => {
  expect(() => parseNameTemplate(text)).toThrow(hint);
});
