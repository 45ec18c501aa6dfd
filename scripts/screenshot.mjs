// Makes docs/page.png from a real run, with feeds, clients, an outage and a reload. As root, after `npm run build`.
// It takes two minutes. Its disks are RAM disks under a /srv that only this script sees.
import { createSocket } from "node:dgram";
import { mkdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { launchChromium } from "./chromium.mjs";
import { enterNamespaces } from "./namespaces.mjs";

enterNamespaces();

const CLI = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const PICTURE = process.argv[2] ?? fileURLToPath(new URL("../docs/page.png", import.meta.url));
const RECIPE = "/srv/takeup/station.yaml";
const PAGE = "http://127.0.0.1:9464/";
const TICK_MS = 20;

/** Datagrams a second, by port, at a given second. */
const FEEDS = {
  5004: (second) => 900 + 160 * Math.sin(second / 7) + 90 * Math.sin(second / 2.3),
  5006: (second) => 1500 + 420 * Math.sin(second / 13 + 2) + 150 * Math.sin(second / 3.1),
  7502: (second) => (second % 24 < 15 ? 700 : 160),
};

const recipe = (sportSegment) => `version: 1
sources:
  lidar: { type: udp, address: 127.0.0.1, port: 7502 }
  news: { type: udp, address: 127.0.0.1, port: 5004 }
  sport: { type: udp, address: 127.0.0.1, port: 5006 }
sinks:
  lidar-scans: { type: file, from: lidar, dir: /srv/scans/lidar, format: pcap, rotate: { size: 6MiB } }
  news-archive: { type: file, from: news, dir: /srv/archive/news, rotate: { every: 10s }, keep: { size: 400MiB } }
  news-live: { type: serve, from: news, listen: "tcp://127.0.0.1:4953" }
  sport-archive: { type: file, from: sport, dir: /srv/archive/sport, rotate: { every: ${sportSegment} }, keep: { size: 400MiB } }
`;

await mountDisk("/srv", "1m");
await mountDisk("/srv/archive", "1g");
await mountDisk("/srv/scans", "250g");
mkdirSync("/srv/takeup");
writeFileSync(RECIPE, recipe("15s"));
startFeeds();

// The time between two runs is a gap in each recording.
const first = await startRun();
await delay(35_000);
first.kill("SIGKILL");
await delay(3000);

const second = await startRun();
for (let client = 0; client < 4; client++) connect(4953, "127.0.0.1").resume();
await delay(30_000);
writeFileSync(RECIPE, recipe("5s"));
await delay(24_000);

const browser = await launchChromium();
const page = await browser.newPage({
  viewport: { width: 1440, height: 800 },
  deviceScaleFactor: 1.5,
  colorScheme: "dark",
});
await page.goto(PAGE);
await page.locator(".disk").first().waitFor();
await delay(3000);
await page.screenshot({ path: PICTURE, fullPage: true });
await browser.close();
second.kill();
process.exit();

/** A RAM disk's size is only a limit: it takes what is written to it. */
async function mountDisk(path, size) {
  mkdirSync(path, { recursive: true });
  await execa("mount", ["-t", "tmpfs", "-o", `size=${size}`, "tmpfs", path]);
}

function startFeeds() {
  const socket = createSocket("udp4");
  const datagram = Buffer.alloc(1316);
  setInterval(() => {
    for (const [port, rateAt] of Object.entries(FEEDS)) {
      const count = Math.round((rateAt(performance.now() / 1000) * TICK_MS) / 1000);
      for (let sent = 0; sent < count; sent++) socket.send(datagram, Number(port), "127.0.0.1");
    }
  }, TICK_MS);
}

async function startRun() {
  const options = { reject: false, env: { TAKEUP_RUNTIME_DIR: "/srv/run" } };
  const run = execa(process.execPath, [CLI, "run", RECIPE, "--http", "9464"], options);
  for (let tries = 0; tries < 300; tries++) {
    await delay(100);
    if ((await fetch(`${PAGE}readyz`).catch(() => undefined))?.ok) return { kill: (signal) => run.kill(signal) };
  }
  throw new Error("the run did not become ready");
}
