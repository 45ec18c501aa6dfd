import { isMulticast } from "../system/ip.js";
import type { UdpUri } from "./addresses.js";
import type { Component } from "./component.js";
import type { SinkSettings, SourceSettings, UdpSourceSettings } from "./settings.js";

/** Adds the settings that follow from other settings or from the recipe's folder, which a schema cannot say. */
export function completeSettings(
  component: Component<SourceSettings | SinkSettings>,
  unsound: Set<string>,
  base: string,
): void {
  const { settings } = component;
  if (component.kind === "source" && settings.type === "file") Object.assign(settings, { base });
  if ("on_sealed" in settings && settings.on_sealed) settings.on_sealed.cwd = base;
  if ("listen" in settings && settings.listen?.scheme !== "unix" && settings.listen?.host === "localhost") {
    settings.listen.host = "127.0.0.1";
  }
  if ("restart" in settings && settings.restart && !component.has("restart.max_backoff")) {
    const { backoff, max_backoff } = settings.restart;
    if (backoff > max_backoff) settings.restart = { ...settings.restart, max_backoff: backoff };
  }
  if (settings.type === "udp" && "join" in settings) completeUdp(component, settings, unsound);
}

function completeUdp(
  component: Component<unknown>,
  settings: UdpSourceSettings & { uri?: UdpUri },
  unsound: Set<string>,
): void {
  const { uri } = settings;
  delete settings.uri;
  if (uri) {
    settings.address = uri.address;
    settings.port = uri.port;
    settings.senders = [...uri.senders, ...(settings.senders ?? [])];
    if (!component.has("rtp")) settings.rtp = uri.rtp;
  } else if (component.has("uri")) {
    unsound.add("address").add("port").add("rtp");
  }
  settings.senders = [...new Set(settings.senders)].sort();
  settings.interface = [...new Set(settings.interface)].sort();
  settings.reuse ??= isMulticast(settings.address ?? "::");
}
