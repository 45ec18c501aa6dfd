// Rules about the other end, which sources and sinks share.

import { quoted } from "../../formats/format-error.js";
import type { Component } from "../../recipe/component.js";
import type { Endpoint } from "../../recipe/settings.js";

/** `sun_path` holds 108 bytes on Linux, the last of them a zero. */
const LONGEST_SOCKET_PATH = 107;

export function checkEndpoint(component: Component<{ connect?: Endpoint; listen?: Endpoint }>): void {
  const key = component.has("connect") ? "connect" : "listen";
  const endpoint = component.settings[key];
  if (endpoint?.scheme === "unix") {
    if (Buffer.byteLength(endpoint.path) <= LONGEST_SOCKET_PATH) return;
    const message = `a socket's path may have ${LONGEST_SOCKET_PATH} bytes, and ${endpoint.path} is longer`;
    component.error("cannot-work", key, message, "use a short absolute path, such as unix:///run/takeup/live.sock");
  } else if (key === "connect" && endpoint?.port === 0) {
    component.error("cannot-work", key, "nothing listens on port 0", "write the server's port");
  }
}

export function checkCommand(component: Component<{ command: string[]; env: Record<string, string> }>): void {
  checkProgram(component, "command", component.settings.command);
  for (const name of Object.keys(component.settings.env)) {
    if (name !== "" && !/[=\0]/.test(name)) continue;
    component.error("bad-value", "env", `${quoted(name)} cannot name a variable`, "write each as NAME: VALUE");
  }
}

export function checkProgram(component: Component<unknown>, key: string, [program = ""]: string[]): void {
  if (program.trim() === "")
    component.error("bad-value", key, `${key} starts with no program`, "put the program first");
  else if (/^[^/\\]*\s/.test(program)) {
    const hint = `give each argument its own item: ${JSON.stringify(program.trim().split(/\s+/))}`;
    component.error("bad-value", key, `no shell splits ${quoted(program)} into arguments`, hint);
  }
}
