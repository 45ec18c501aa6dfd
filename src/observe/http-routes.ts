import type { Plan } from "../plan/plan.js";
import { type Clock, systemClock } from "../system/clock.js";
import { METRICS_CONTENT_TYPE, metricsText } from "./metrics.js";
import { type Asset, loadPageAssets } from "./page-assets.js";
import { RateHistory } from "./rate-history.js";
import type { RunStatus } from "./status.js";
import { surveyedSinks } from "./survey/surveyed-sink.js";
import { Surveyor } from "./survey/surveyor.js";

export interface RouteOptions {
  status: () => RunStatus;
  /** The plan in force. With it, the time until a disk is full allows for `keep` and `min_free`. */
  plan?: () => Plan | undefined;
  clock?: Clock;
}

export interface Reply {
  code: number;
  type: string;
  body: string | Buffer;
  headers?: Record<string, string>;
}

export interface Routes {
  answer(path: string, query: URLSearchParams): Promise<Reply>;
  close(): void;
}

export function createRoutes({ status, plan, clock = systemClock }: RouteOptions): Routes {
  const history = new RateHistory(status, clock);
  const surveyor = new Surveyor(() => surveyedSinks(status(), plan?.()), clock);
  let assets: Map<string, Asset> | undefined;
  return {
    async answer(path, query) {
      if (path === "/metrics") return { code: 200, type: METRICS_CONTENT_TYPE, body: await metricsText(status()) };
      if (path === "/status") return jsonReply(JSON.stringify(status()));
      if (path === "/page/rates") return jsonReply(JSON.stringify(history.since(Number(query.get("since")) || 0)));
      if (path === "/page/storage") return jsonReply(await surveyor.survey());
      assets ??= await loadPageAssets();
      const asset = assets.get(path);
      if (asset) return { code: 200, ...asset };
      return textReply(404, "Not found. There are /, /status, /metrics, /healthz, /readyz and /livez.");
    },
    close() {
      history.stop();
      surveyor.stop();
    },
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

function jsonReply(json: string): Reply {
  return { code: 200, type: "application/json", body: `${json}\n` };
}
