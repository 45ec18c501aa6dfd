import type { Plan } from "../plan/plan.js";
import { resourcesOf } from "../plan/resources.js";
import { UsageError } from "../system/errors.js";
import { byteEscapes, type Deployment, type Exported, runArguments, unattendedWarnings } from "./deployment.js";

export interface SystemdOptions {
  /** How takeup is started. The first word is an absolute path. */
  command: string[];
  user: string;
  http?: string | undefined;
  /** `I/N`. */
  shard?: string | undefined;
}

const FIRST_UNPRIVILEGED_PORT = 1024;

/** A system service that `systemctl reload` reloads. */
export function systemdUnit(deployment: Deployment, { command, user, http, shard }: SystemdOptions): Exported {
  const { name, plan } = deployment;
  if (!/^\w[\w.@-]*$/.test(user)) {
    throw new UsageError(`${JSON.stringify(user)} is no user name that systemd takes: give another with --user`);
  }
  const [program = "", ...words] = [
    ...command,
    ...runArguments(deployment),
    ...(shard ? ["--shard", shard] : []),
    ...(http ? ["--http", http] : []),
  ];
  // systemd fills variables into the arguments, but not into the program's path.
  const start = [program, ...words.map((word) => word.replaceAll("$", () => "$$"))].map(unitWord).join(" ");
  const ports = [...boundPorts(plan), Number(http?.split(":").at(-1))];
  const lowPort = user !== "root" && ports.some((port) => port > 0 && port < FIRST_UNPRIVILEGED_PORT);

  const text = `# Save as /etc/systemd/system/${name}.service, then:
#   systemctl daemon-reload && systemctl enable --now ${name}
[Unit]
Description=takeup recorder (${name})
Wants=network-online.target
After=network-online.target remote-fs.target time-sync.target
StartLimitIntervalSec=0

[Service]
Type=exec
User=${user}
# For the recipe's variables and TAKEUP_HTTP_TOKEN. It need not exist.
EnvironmentFile=-/etc/takeup/${name}.env
ExecStart=${start}
ExecReload=/bin/kill -HUP $MAINPID
Restart=on-failure
RestartSec=2
# The supervisor alone is told to stop. It has its capture processes seal their files.
KillMode=mixed
TimeoutStopSec=120
# It also replaces a capture process that ran out of memory.
OOMPolicy=continue
LimitNOFILE=65536
${lowPort ? "AmbientCapabilities=CAP_NET_BIND_SERVICE\n" : ""}# takeup status looks for the control socket in /tmp, so PrivateTmp needs TAKEUP_RUNTIME_DIR.

[Install]
WantedBy=multi-user.target
`;
  return { text, warnings: unattendedWarnings(plan) };
}

function boundPorts({ sources }: Plan): number[] {
  return sources
    .flatMap(({ settings, sinks }) => [settings, ...sinks.map((sink) => sink.settings)])
    .flatMap(resourcesOf)
    .flatMap((resource) => ("port" in resource ? resource.port : []));
}

function unitWord(text: string): string {
  if (/^[\w@+=:,./-]+$/.test(text)) return text;
  const escaped = text.replace(/["\\]/g, "\\$&").replace(/[\p{Cc}\p{Cn}]/gu, byteEscapes);
  return `"${escaped.replaceAll("%", "%%")}"`;
}
