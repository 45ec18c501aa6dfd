// The other ends of tcp and exec components.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A loopback server. `connections` are `{ socket, received(), closed }`; with `paused` they are not read. */
export async function tcpServer({ port = 0, path = undefined, paused = false } = {}) {
  const connections = [];
  const server = createServer((socket) => {
    const pieces = [];
    socket.on("data", (data) => pieces.push(data)).on("error", () => {});
    if (paused) socket.pause();
    const closed = new Promise((resolve) => socket.on("close", resolve));
    connections.push({ socket, closed, received: () => Buffer.concat(pieces) });
  });
  await once(server.listen(path ? { path } : { port, host: "127.0.0.1" }), "listening");
  onTestFinished(() => {
    server.close();
    for (const { socket } of connections) socket.destroy();
  });
  return {
    url: path ? `unix://${path}` : `tcp://127.0.0.1:${server.address().port}`,
    async connection(index = 0) {
      while (connections.length <= index) await once(server, "connection");
      return connections[index];
    },
  };
}

export const shell = (script) => ["sh", "-c", script];

/** A zombie counts as gone: whether an orphan is reaped is up to the host. Needs Linux. */
export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
