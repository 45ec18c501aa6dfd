import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
// The built server, as it serves built scripts.
import { startHttpServer } from "../../dist/src/observe/http-server.js";
import { UsageError } from "../../dist/src/system/errors.js";
import { hostIsAllowed, parseHttpAddress } from "../../src/observe/http-access.js";
import { runStatus, troubledStatus } from "../support/statuses.js";

async function serve(options = {}) {
  const server = await startHttpServer({ address: "0", token: undefined, status: runStatus, ...options });
  onTestFinished(() => server.close());
  const ask = async (path, settings = {}) => {
    const [response] = await once(request(server.url, { path, ...settings }).end(), "response");
    return { code: response.statusCode, headers: response.headers, body: await text(response) };
  };
  return { ...server, ask };
}

test.each([
  ["9464", "127.0.0.1", 9464],
  [":0", "127.0.0.1", 0],
  ["localhost:80", "localhost", 80],
  ["[::1]:9464", "::1", 9464],
])("reads the address %s", (address, host, port) => {
  expect(parseHttpAddress(address)).toEqual({ host, port });
});

test.each(["", "localhost", "65536", "::1:80", "http://localhost:80"])("refuses the address %j", (address) => {
  expect(() => parseHttpAddress(address)).toThrow(/write PORT or HOST:PORT/);
});

test("serves status and metrics on loopback, under a strict policy", async () => {
  const { url, ask } = await serve();
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(JSON.parse((await ask("/status")).body)).toEqual(runStatus());
  expect((await ask("/metrics")).body).toContain("takeup_healthy 1");
  const page = await ask("/");
  expect(page.body).toContain("<title>takeup</title>");
  expect(page.headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
});

test("health and readiness follow the run, and liveness does not", async () => {
  let status = runStatus();
  const { ask } = await serve({ status: () => status });
  const codes = () => Promise.all(["/healthz", "/readyz", "/livez"].map(async (path) => (await ask(path)).code));
  expect(await codes()).toEqual([200, 200, 200]);
  status = troubledStatus();
  expect(await codes()).toEqual([503, 200, 200]);
  expect((await ask("/healthz")).body).toBe("unhealthy\nsink archive: no space left\n");
  status = runStatus({ ready: false });
  expect(await codes()).toEqual([200, 503, 200]);
});

test("answers only reads of its own routes, under its own names", async () => {
  const { ask } = await serve();
  expect((await ask("/status", { method: "POST" })).code).toBe(405);
  expect(await ask("/status", { method: "HEAD" })).toMatchObject({ code: 200, body: "" });
  for (const path of ["/nothing", "/assets/observe/http-server.js", "/assets/observe/page/../../../package.json"]) {
    expect((await ask(path)).code).toBe(404);
  }
  for (const host of ["localhost:8000", "[::1]", "127.0.0.1"]) {
    expect((await ask("/status", { headers: { host } })).code).toBe(200);
  }
  for (const host of ["other.example", "127.0.0.1.other.example", "localhost@other.example"]) {
    expect((await ask("/status", { headers: { host } })).code).toBe(403);
  }
});

test("a token guards all but the probes, which then tell no details", async () => {
  const { ask } = await serve({ token: "se:cret\n", status: troubledStatus });
  const codeWith = async (path, authorization) => (await ask(path, { headers: { authorization } })).code;
  for (const path of ["/", "/status", "/metrics", "/page/rates", "/assets/observe/page/frame.css"]) {
    expect((await ask(path)).code).toBe(401);
    expect(await codeWith(path, "Bearer se:cre")).toBe(401);
    expect(await codeWith(path, "Bearer se:cret")).toBe(200);
    expect(await codeWith(path, `Basic ${btoa("anyone:se:cret")}`)).toBe(200);
  }
  expect(await ask("/healthz")).toMatchObject({ code: 503, body: "unhealthy\n" });
  expect((await ask("/readyz")).code).toBe(200);
});

test("an address that other machines reach goes by any name", () => {
  expect(hostIsAllowed("recorder.example:9464", { host: "0.0.0.0", ip: "0.0.0.0", port: 9464 })).toBe(true);
  expect(hostIsAllowed(undefined, { host: "0.0.0.0", ip: "0.0.0.0", port: 9464 })).toBe(false);
});

test("a busy port is a failure with a remedy", async () => {
  const { url } = await serve();
  const error = await serve({ address: new URL(url).port }).catch((thrown) => thrown);
  expect(error.message).toMatch(/EADDRINUSE.*another port/);
  expect(error).not.toBeInstanceOf(UsageError);
});

test("closes although a client hangs on", async () => {
  const server = await startHttpServer({ address: "0", token: undefined, status: runStatus });
  const client = connect(Number(new URL(server.url).port), "127.0.0.1").on("error", () => {});
  const closed = new Promise((resolve) => client.resume().on("close", resolve));
  await once(client, "connect");
  client.write("GET / HT");
  await server.close();
  await closed;
  await expect(fetch(server.url)).rejects.toThrow();
});
