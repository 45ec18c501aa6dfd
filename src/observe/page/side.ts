// The panels beside the sources: disks, clients and the last reload.

import { humanBytes, humanCount, humanDuration } from "../../formats/human.js";
import type { Action } from "../../plan/plan.js";
import { elapsedText, inForceText, type Tone } from "../condition.js";
import type { Disk, Storage } from "../page-data.js";
import type { RunStatus } from "../status.js";
import { type Child, h, type View } from "./dom.js";
import { meter } from "./plots.js";

const HOUR_MS = 3_600_000;
const MOST_ITEMS = 8;

export function disksView({ sinks }: RunStatus, storage: Storage | undefined): Child[] {
  const waiting = new Set(sinks.filter(({ disk_full }) => disk_full).map(({ name }) => name));
  const items = [
    ...(storage?.unknown ?? []).map(({ dir, error }) => h(".item.warn", line(dir, "unknown"), h("small", error))),
    ...(storage?.disks ?? []).map((disk) =>
      diskView(
        disk,
        disk.sinks.some((sink) => waiting.has(sink)),
      ),
    ),
  ];
  const none = sinks.some(({ dir }) => dir !== undefined) ? "Asking the disks…" : "No sink writes files.";
  return [h(".heading", h("h2", "Disks")), ...list(items, none)];
}

function diskView(disk: Disk, full: boolean): View {
  const { mount, freeBytes, sizeBytes, sinks } = disk;
  const [tone, outlook] = full ? (["bad", "full"] as const) : outlookOf(disk);
  return h(
    `.item.disk.${tone}`,
    line(mount, outlook),
    meter(`Space used on ${mount}`, sizeBytes > 0 ? 1 - freeBytes / sizeBytes : 0, tone),
    h("small", `${humanBytes(freeBytes)} free of ${humanBytes(sizeBytes)} · ${humanCount(sinks.length, "recording")}`),
  );
}

function outlookOf({ fullInMs, bytesPerSecond }: Disk): [Tone, string] {
  if (fullInMs === null) return ["ok", bytesPerSecond > 0 ? "retention keeps room" : "not filling"];
  if (fullInMs < 1000) return ["bad", "full"];
  const tone = fullInMs < HOUR_MS ? "bad" : fullInMs < 24 * HOUR_MS ? "warn" : "ok";
  return [tone, `full in ${humanDuration(fullInMs)}`];
}

export function clientsView({ sinks }: RunStatus): Child[] {
  const servers = sinks.filter(({ type }) => type === "serve").sort((a, b) => (b.clients ?? 0) - (a.clients ?? 0));
  const total = servers.reduce((sum, { clients = 0 }) => sum + clients, 0);
  const items = servers.map(({ name, address = "not listening", clients = 0, bytes_served = 0 }) =>
    h(
      ".item",
      line(name, humanCount(clients, "client")),
      h("small", `${address} · ${humanBytes(bytes_served)} served`),
    ),
  );
  const heading = h(".heading", h("h2", "Clients"), servers.length > 0 && h("small", `${total} connected`));
  return [heading, ...list(items, "No sink serves clients.")];
}

export function reloadView({ reload, time }: RunStatus): Child[] {
  const { last, applied, rejected, in_force } = reload;
  const heading = h(
    ".heading",
    h("h2", "Last reload"),
    last && h("small", `${applied} applied · ${rejected} rejected`),
  );
  const inForce = h(in_force ? "small" : "p.note.bad", inForceText(reload));
  if (!last) return [heading, h(".item", line("None yet", ""), inForce)];
  const good = last.outcome === "applied";
  return [
    heading,
    h(
      good ? ".item.ok" : ".item.bad",
      line(good ? "Applied" : "Rejected", `${elapsedText(last.time, time)} ago`),
      inForce,
      last.reasons.length > 0 && h("pre", last.reasons.join("\n")),
      good && last.actions && h("pre", changesText(last.actions)),
    ),
  ];
}

function changesText(actions: Action[]): string {
  const lines = actions.slice(0, MOST_ITEMS).map(({ action, kind, name, fields }) => {
    return `${action} ${kind} ${name}${fields.length > 0 ? `: ${fields.join(", ")}` : ""}`;
  });
  if (actions.length > lines.length) lines.push(`and ${actions.length - lines.length} more`);
  return lines.join("\n") || "Nothing to change";
}

function line(name: string, fact: string): View {
  return h(".line", h("strong", { title: name }, name), h("span", fact));
}

function list(items: View[], whenEmpty: string): Child[] {
  if (items.length === 0) return [h("p.empty", whenEmpty)];
  return [h(items.length > MOST_ITEMS ? ".items.long" : ".items", ...items)];
}
