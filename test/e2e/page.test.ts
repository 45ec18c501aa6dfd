import { connect } from "node:net";
import { join } from "node:path";
import type { Browser } from "playwright-core";
import { afterAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { startHttpServer } from "../../dist/src/observe/http-server.js";
import { launchChromium } from "../../scripts/chromium.mjs";
import { sendNumbered } from "../support/datagrams.js";
import { smallDisk } from "../support/folders.js";
import { needProgram, needRoot } from "../support/needs.js";
import { crowdedStatus, runStatus, troubledStatus } from "../support/statuses.js";
import { start } from "../support/takeup.js";

let browser: Browser | undefined;
beforeEach(async (context) => {
  needProgram(context, "chromium");
  browser ??= await launchChromium();
});
afterAll(() => browser?.close());

/** Opens the page, and fails the test on a script error, a breach of the policy or a request to another host. */
async function open(url, options = {}) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => new URL(request.url()).host !== new URL(url).host && faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  await page.locator(".flow").first().waitFor();
  return page;
}

async function serve(status, options = {}) {
  const server = await startHttpServer({ address: "0", token: undefined, status, ...options });
  onTestFinished(() => server.close());
  return server;
}

const sees = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();

test("tells at a glance whether all is well, and when it no longer knows", async () => {
  let status = runStatus();
  const server = await serve(() => status);
  const page = await open(server.url);
  expect(await page.title()).toBe("All is well · takeup");

  status = troubledStatus();
  await sees(page, ".verdict.bad", "sink archive: no space left");
  expect(await page.textContent("#reload")).toMatch(/Rejected.*NOT in force.*tv\.yaml:4:5: unknown key/);
  expect(await page.textContent("#clients")).toContain("3 clients");
  expect(await page.textContent("#flows")).toContain("Lost (kernel): 1,200 records in 2 gaps");

  await server.close();
  await sees(page, ".verdict.bad", "No contact with takeup");
  await serve(() => runStatus({ started: status.time }), { address: new URL(server.url).port });
  await sees(page, ".verdict.ok", "All is well");
});

test("shows users' text as text, in light and dark, and within a narrow screen", async () => {
  const text = `<b id="marked">&amp;"'</b>${"w".repeat(200)}`;
  const { url } = await serve(() => troubledStatus(text));
  const page = await open(url, { viewport: { width: 360, height: 740 } });
  for (const part of ["#run", "#verdict", "#flows", "#clients", "#reload"]) {
    expect(await page.textContent(part)).toContain(text);
  }
  expect(await page.locator("#marked").count()).toBe(0);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360);

  const brightness = async () =>
    Number((await page.evaluate("getComputedStyle(document.body).backgroundColor")).match(/\d+/));
  expect(await brightness()).toBeGreaterThan(200);
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await brightness()).toBeLessThan(50);
});

test("with 200 sources, problems come first and a filter finds the rest", async () => {
  const { url } = await serve(crowdedStatus);
  const page = await open(url);
  const names = () => page.locator(".source .name strong").allTextContents();
  expect((await names()).slice(0, 3)).toEqual(["ch150", "ch0", "ch1"]);
  await page.click("text=Show all 200 sources");
  expect(await names()).toHaveLength(200);
  await page.fill("#filter", "CH199");
  expect(await names()).toEqual(["ch199"]);
  await page.fill("#filter", "failed");
  expect(await names()).toEqual(["ch150"]);
});

test("works behind a token, given as the browser's password", async () => {
  const { url } = await serve(runStatus, { token: "sesame" });
  const page = await open(url.replace("//", "//wall:sesame@"));
  expect(await page.textContent("#verdict")).toContain("All is well");
});

test("shows what an applied reload changed", async () => {
  const status = runStatus();
  const actions = [{ action: "update", kind: "sink", name: "archive", fields: ["rotate", "keep"] }];
  const last = { time: status.time, outcome: "applied", reasons: [], actions };
  const server = await serve(() => ({ ...status, reload: { in_force: true, applied: 1, rejected: 0, last } }));
  const page = await open(server.url);
  expect(await page.textContent("#reload")).toContain("update sink archive: rotate, keep");
});

test("shows a real run: its rate, segments, gaps, disk, clients and reload", async (context) => {
  needRoot(context);
  const disk = smallDisk("64m");
  const recipe = (records) => ({
    sources: { tv: { type: "udp", address: "127.0.0.1", port: 0, sequence: { offset: 0, size: 8 } } },
    sinks: {
      archive: { type: "file", from: "tv", dir: join(disk, "tv"), rotate: { records } },
      live: { type: "serve", from: "tv", listen: "tcp://127.0.0.1:0" },
    },
  });
  const run = await start(recipe(100), { args: ["--http", "0"] });
  const client = connect(await run.port("live"), "127.0.0.1").resume();
  onTestFinished(() => void client.destroy());
  const page = await open((await run.event("http.listening")).url);
  await sendNumbered(await run.port("tv"), { count: 250 }).done;
  sendNumbered(await run.port("tv"), { first: 257, count: 20_000, rate: 200 });
  await run.edit(recipe(200));

  await sees(page, ".timeline .sealed", "sealed segment");
  await sees(page, ".timeline .gap", "7 records");
  await sees(page, ".disk", new RegExp(`${disk}full in .* free of 64 MiB`));
  await sees(page, "#clients", "1 client");
  await sees(page, "#reload", "Applied");
  await page.locator(".plot .received polyline").waitFor({ state: "attached" });
});
