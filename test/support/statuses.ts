// Made-up statuses, for whatever shows one.
const NONE = { records: 0, bytes: 0 };

export function sourceStatus(name, changes = {}) {
  return {
    name,
    type: "udp",
    process: name,
    state: "running",
    address: "127.0.0.1:5004",
    received: { records: 120_000, bytes: 157_920_000 },
    rate: { records: 950, bytes: 1_250_200 },
    lost: {},
    buffer: { used: 16 * 2 ** 20, size: 64 * 2 ** 20 },
    restarts: 0,
    counters: {},
    ...changes,
  };
}

export function sinkStatus(name, from, changes = {}) {
  return {
    name,
    type: "file",
    from,
    state: "running",
    received: { records: 120_000, bytes: 157_920_000 },
    written: { records: 119_000, bytes: 156_604_000 },
    waiting: { records: 1000, bytes: 1_316_000 },
    skipped: NONE,
    lost: {},
    rate: { records: 950, bytes: 1_250_200 },
    ...changes,
  };
}

export function runStatus(changes = {}) {
  return {
    recipe: "/srv/tv.yaml",
    pid: 4242,
    started: "2026-01-01T00:00:00.000Z",
    time: "2026-01-01T01:30:00.000Z",
    state: "running",
    ready: true,
    healthy: true,
    problems: [],
    reload: { in_force: true, applied: 0, rejected: 0 },
    processes: [{ name: "tv", pid: 4243, sources: ["tv"], restarts: 0, memory_bytes: 50_000_000 }],
    sources: [sourceStatus("tv")],
    sinks: [sinkStatus("archive", "tv", { file: "/srv/tv/000007.ts.part", segments: 7 })],
    ...changes,
  };
}

/** `ch0` to `ch199`, each with a sink. Only `ch150` has failed. */
export function crowdedStatus() {
  const names = Array.from({ length: 200 }, (_, number) => `ch${number}`);
  const failure = { state: "failed", error: "the port is in use" };
  return runStatus({
    healthy: false,
    problems: ["source ch150 has failed: the port is in use"],
    sources: names.map((name) => sourceStatus(name, name === "ch150" ? failure : {})),
    sinks: names.map((name) => sinkStatus(`${name}-files`, name)),
  });
}

/** Everything that can go wrong, with the given text wherever a user's or a peer's words appear. */
export function troubledStatus(text = "no space left") {
  const lost = { kernel: { gaps: 2, records: 1200, bytes: 0 }, downtime: { gaps: 1, ...NONE } };
  return runStatus({
    recipe: `/srv/${text}.yaml`,
    shard: "1/3",
    healthy: false,
    problems: [`sink archive: ${text}`],
    reload: {
      in_force: false,
      applied: 3,
      rejected: 1,
      last: { time: "2026-01-01T01:28:00.000Z", outcome: "rejected", reasons: [`tv.yaml:4:5: unknown key\n  ${text}`] },
    },
    sources: [sourceStatus("tv", { lost, restarts: 4, counters: { late: 17 } }), sourceStatus(text, { error: text })],
    sinks: [
      sinkStatus("archive", "tv", {
        file: `/srv/${text}/000007.ts.part`,
        segments: 7,
        trouble: text,
        disk_full: true,
        lost: { overrun: { gaps: 1, records: 5, bytes: 6580 } },
      }),
      sinkStatus("live", "tv", { type: "serve", address: `unix:///${text}`, clients: 3, bytes_served: 2 ** 30 }),
    ],
  });
}
