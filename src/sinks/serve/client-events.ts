import { humanBytes, humanCount } from "../../formats/human.js";
import type { Report } from "../../system/report.js";
import type { ClientStatus, SinkContext } from "../sink.js";
import type { Client } from "./client.js";
import type { Start } from "./positions.js";

export interface Removal {
  reason: "closed" | "removed" | "slow" | "error" | "timeout";
  /** A clause for the log. */
  why: string;
  /** It was removed on purpose, but before it had all that it was due. */
  abrupt?: boolean;
}

export function reportAdded(report: Report, client: Client, { start }: Start): void {
  const status = client.status();
  report("info", "client.added", { ...fieldsOf(status), start, message: `${nameOf(status)} joined at ${start}` });
}

export function reportSkipped(report: Report, client: Client, recover: string): void {
  const status = client.status();
  const message = `${nameOf(status)} cannot keep up: ${humanCount(status.records_dropped, "record")} skipped so far`;
  report("warn", "client.skipped", { ...fieldsOf(status), recover, message });
}

export function reportRemoved({ report, clock }: SinkContext, status: ClientStatus, { reason, why }: Removal): void {
  report(reason === "closed" || reason === "removed" ? "info" : "warn", "client.removed", {
    ...fieldsOf(status),
    reason,
    disconnected: new Date(clock.now()).toISOString(),
    message: `${nameOf(status)} is gone after ${humanBytes(status.bytes_sent)}: ${why}`,
  });
}

/** The client that was there first stays, so the one that is removed never gets an id. */
export function reportDuplicate({ report }: SinkContext, address: string, message: string): void {
  report("warn", "client.removed", { client: null, address, reason: "duplicate", message });
}

function fieldsOf({ id, ...statistics }: ClientStatus) {
  return { client: id, ...statistics };
}

function nameOf({ id, address }: ClientStatus): string {
  return `client ${id} (${address})`;
}
