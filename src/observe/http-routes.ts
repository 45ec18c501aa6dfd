import { METRICS_CONTENT_TYPE, metricsText } from "./metrics.js";
import type { RunStatus } from "./status.js";

export interface RouteOptions {
  status: () => RunStatus;
}

export interface Reply {
  code: number;
  type: string;
  body: string | Buffer;
  headers?: Record<string, string>;
}

export interface Routes {
  answer(path: string, query: URLSearchParams): Promise<Reply>;
  close(): Promise<void>;
}

export function createRoutes({ status }: RouteOptions): Routes {
  return {
    async answer(path) {
      if (path === "/metrics") return { code: 200, type: METRICS_CONTENT_TYPE, body: await metricsText(status()) };
      if (path === "/status") return jsonReply(status());
      return textReply(404, "Not found. There are /, /status, /metrics, /healthz, /readyz and /livez.");
    },
    async close() {},
  };
}

/** The routes that need no token. Problems name paths and peers, so only a trusted caller is told them. */
export function probeReply(path: string, status: () => RunStatus, trusted: boolean): Reply | undefined {
  if (path === "/livez") return textReply(200, "ok");
  if (path === "/readyz") return status().ready ? textReply(200, "ok") : textReply(503, "not ready");
  if (path !== "/healthz") return undefined;
  const { healthy, problems } = status();
  return healthy ? textReply(200, "ok") : textReply(503, ["unhealthy", ...(trusted ? problems : [])].join("\n"));
}

export function textReply(code: number, text: string): Reply {
  return { code, type: "text/plain; charset=utf-8", body: `${text}\n` };
}

function jsonReply(value: unknown): Reply {
  return { code: 200, type: "application/json", body: `${JSON.stringify(value)}\n` };
}
