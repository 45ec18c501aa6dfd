// top and the HTTP server, on real runs.
import { mkdirSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { sendNumbered } from "../support/datagrams.js";
import { tempDir } from "../support/folders.js";
import { needProgram, needRoot } from "../support/needs.js";
import { CLI, launch, start, takeup, until, writeRecipe } from "../support/takeup.js";

const sources = { tv: { type: "udp", address: "127.0.0.1", port: 0 } };
const archive = { type: "file", from: "tv", dir: "tv" };
const RECIPE = { sources, sinks: { archive } };

test("top redraws on a terminal, says when the run has gone, and quits on q", async (context) => {
  needProgram(context, "tmux");
  const run = await start(RECIPE);
  expect((await takeup(["top", run.path])).stdout).toMatch(/^tv +udp +running/m);

  const socket = join(tempDir(), "tmux");
  const tmux = (...words) => execa("tmux", ["-S", socket, "-f", "/dev/null", ...words]);
  const shows = (pattern) => until(async () => pattern.test((await tmux("capture-pane", "-p")).stdout), `${pattern}`);
  const command = ["sh", "-c", '"$@"; echo "exit $?"; read line', "sh", process.execPath, CLI, "top", run.path];
  await tmux("new-session", "-d", "-x", "120", "-y", "20", ...command);
  onTestFinished(async () => {
    await tmux("kill-server");
  });
  await shows(/^tv +udp +running/m);
  await sendNumbered(await run.port("tv"), { count: 123 }).done;
  await shows(/archive +file +running .* 123 /);
  await run.stop();
  await shows(/NO CONTACT/);
  await tmux("send-keys", "q");
  await shows(/^exit 0$/m);
});

test("a run's metrics pass promtool, and follow its traffic and its reloads", async (context) => {
  needProgram(context, "promtool");
  const live = { type: "serve", from: "tv", listen: "tcp://127.0.0.1:0" };
  const run = await start({ sources, sinks: { archive, live } }, { args: ["--http", "0"] });
  const { url } = await run.event("http.listening");
  const metrics = async () => (await fetch(`${url}/metrics`)).text();
  await sendNumbered(await run.port("tv"), { count: 50 }).done;
  await until(async () =>
    (await metrics()).includes('takeup_sink_written_records_total{sink="archive",source="tv"} 50'),
  );
  expect((await execa("promtool", ["check", "metrics"], { input: await metrics(), all: true })).all).toBe("");
  expect(await metrics()).toContain('sink="live"');
  await run.edit(RECIPE);
  await until(async () => !(await metrics()).includes('sink="live"'));
});

test("an address beyond loopback needs a token, but not for its probes", async (context) => {
  needRoot(context);
  needProgram(context, "ip", "nsenter", "curl");
  const prefix = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"];
  const options = { prefix, args: ["--http", "0.0.0.0:0"] };
  const refused = launch(RECIPE, { ...options, env: { TAKEUP_HTTP_TOKEN: "" } });
  expect((await refused.exited).exitCode).toBe(2);
  expect(JSON.stringify(refused.events)).toContain("set TAKEUP_HTTP_TOKEN");

  const run = await start(RECIPE, { ...options, env: { TAKEUP_HTTP_TOKEN: "sesame" } });
  const { port } = new URL((await run.event("http.listening")).url);
  const codeOf = async (path, ...more) => {
    const curl = [
      "curl",
      "-s",
      "--noproxy",
      "*",
      "-o",
      "/dev/null",
      "-w",
      "%{http_code}",
      "-H",
      "Host: recorder.example",
    ];
    return (
      await execa("nsenter", ["-n", "-t", `${run.child.pid}`, ...curl, ...more, `http://127.0.0.1:${port}${path}`])
    ).stdout;
  };
  expect(await Promise.all(["/healthz", "/readyz", "/status", "/metrics", "/"].map((path) => codeOf(path)))).toEqual([
    "200",
    "200",
    "401",
    "401",
    "401",
  ]);
  expect(await codeOf("/status", "-H", "Authorization: Bearer sesame")).toBe("200");
});

test("laid out as in the exported pod, it records beside the link and sees each ConfigMap update", async () => {
  const [data, config] = [tempDir(), tempDir()];
  const publish = (version, files) => {
    mkdirSync(join(config, version));
    writeRecipe(join(config, version, "recipe.yaml"), {
      sources,
      sinks: { archive: { ...archive, keep: { files }, rotate: { size: "1MiB" } } },
    });
    symlinkSync(version, join(config, "..data_tmp"));
    renameSync(join(config, "..data_tmp"), join(config, "..data"));
  };
  publish("..1", 10);
  symlinkSync("..data/recipe.yaml", join(config, "recipe.yaml"));
  symlinkSync(join(config, "recipe.yaml"), join(data, "recipe.yaml"));
  const run = await start(undefined, { dir: data });
  for (const files of [20, 30]) {
    const applied = run.nextEvent("reload.applied");
    publish(`..${files}`, files);
    await applied;
  }
  expect((await run.status()).sinks[0].dir).toBe(join(data, "tv"));
});
