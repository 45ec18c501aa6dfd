import { stringify } from "yaml";
import { humanBytes } from "../formats/human.js";
import type { Plan } from "../plan/plan.js";
import { UsageError } from "../system/errors.js";
import { isMulticast } from "../system/ip.js";
import { type Deployment, type Exported, emptyShardWarnings, runArguments, unattendedWarnings } from "./deployment.js";
import { CONFIG_DIR, DATA_DIR, dataMounts, POD_RECIPE } from "./pod-mounts.js";

export interface KubernetesOptions {
  recipeText: string;
  shards: number;
  image: string;
  /** Of each pod's volume, as a Kubernetes quantity. */
  storage: string;
  storageClass?: string | undefined;
  hostNetwork: boolean;
}

const HTTP_PORT = 9464;
const RECIPE_KEY = "recipe.yaml";
const LARGEST_CONFIG_MAP_BYTES = 1024 * 1024;
/** `node` in the Dockerfile's image. */
const USER_ID = 1000;

/** A ConfigMap, a headless Service and a StatefulSet with one shard a pod. The plan is that of `POD_RECIPE`. */
export function kubernetesManifests(deployment: Deployment, options: KubernetesOptions): Exported {
  const { name, plan } = deployment;
  if (!/^[1-9]\d*([KMGTP]i|[kMGTP])$/.test(options.storage)) {
    throw new UsageError(`--storage ${options.storage}: write a size as Kubernetes does, such as 500Gi or 2Ti`);
  }
  const labels = { "app.kubernetes.io/name": "takeup", "app.kubernetes.io/instance": name };
  const metadata = { name, labels };
  const claim = {
    accessModes: ["ReadWriteOnce"],
    storageClassName: options.storageClass,
    resources: { requests: { storage: options.storage } },
  };
  const documents = [
    { apiVersion: "v1", kind: "ConfigMap", metadata, ...configMapContent(options.recipeText) },
    {
      apiVersion: "v1",
      kind: "Service",
      metadata,
      // Senders and scrapers must find a pod before it is ready.
      spec: {
        clusterIP: "None",
        publishNotReadyAddresses: true,
        selector: labels,
        ports: [{ name: "http", port: HTTP_PORT, targetPort: "http" }],
      },
    },
    {
      apiVersion: "apps/v1",
      kind: "StatefulSet",
      metadata,
      spec: {
        serviceName: name,
        replicas: options.shards,
        podManagementPolicy: "Parallel",
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: podSpec(deployment, options) },
        volumeClaimTemplates: [{ metadata: { name: "data" }, spec: claim }],
      },
    },
  ];
  const heading = `# For Kubernetes 1.28 or later. Make the HTTP token once, before kubectl apply:
#   kubectl create secret generic ${name}-token --from-literal=token="$(openssl rand -hex 24)"
# Variables of the recipe go in a Secret named ${name}-env.
# To change the number of pods, export again with --shards: do not scale.
`;
  // kubectl reads YAML 1.1, in which more words than in 1.2 need quotes.
  const style = { version: "1.1", aliasDuplicateObjects: false, lineWidth: 0 } as const;
  return {
    text: heading + documents.map((document) => stringify(document, style)).join("---\n"),
    warnings: [
      ...unattendedWarnings(plan),
      ...emptyShardWarnings(plan, options.shards),
      ...podWarnings(plan, options.hostNetwork),
    ],
  };
}

function configMapContent(text: string) {
  const recipe = Buffer.from(text);
  if (recipe.length > LARGEST_CONFIG_MAP_BYTES) {
    throw new UsageError(
      `the recipe is ${humanBytes(recipe.length)}, and a ConfigMap holds 1 MiB: shorten it with each`,
    );
  }
  // Characters that YAML 1.1 forbids, or takes for the end of a line.
  const plain = !/(?![\t\r\n])[\p{Cc}\p{Zl}\p{Zp}\ufeff\ufffe\uffff]/u.test(text);
  return plain ? { data: { [RECIPE_KEY]: text } } : { binaryData: { [RECIPE_KEY]: recipe.toString("base64") } };
}

function podSpec(deployment: Deployment, { image, shards, hostNetwork }: KubernetesOptions) {
  const { name, plan } = deployment;
  const securityContext = {
    allowPrivilegeEscalation: false,
    // A folder that is not on the volume then fails at once, and is not lost with the container.
    readOnlyRootFilesystem: true,
    capabilities: { drop: ["ALL"] },
  };
  const probe = (path: string, periodSeconds: number, failureThreshold: number) => ({
    httpGet: { path, port: "http" },
    periodSeconds,
    timeoutSeconds: 5,
    failureThreshold,
  });
  const ordinal = { fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" } };
  const literal = (word: string) => word.replaceAll("$", () => "$$");
  const shard = `$(POD_INDEX)/${shards}`;
  return {
    ...(hostNetwork && { hostNetwork, dnsPolicy: "ClusterFirstWithHostNet" }),
    terminationGracePeriodSeconds: 120,
    automountServiceAccountToken: false,
    // Their variables would be named TAKEUP_..., like takeup's own.
    enableServiceLinks: false,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: USER_ID,
      runAsGroup: USER_ID,
      fsGroup: USER_ID,
      fsGroupChangePolicy: "OnRootMismatch",
      seccompProfile: { type: "RuntimeDefault" },
    },
    initContainers: [
      {
        name: "link-recipe",
        image,
        command: ["ln", "-sfn", `${CONFIG_DIR}/${RECIPE_KEY}`, POD_RECIPE],
        securityContext,
        volumeMounts: [{ name: "data", mountPath: DATA_DIR }],
      },
    ],
    containers: [
      {
        name: "takeup",
        image,
        args: [
          ...runArguments(deployment).map(literal),
          "--shard",
          shard,
          "--http",
          `0.0.0.0:${HTTP_PORT}`,
          "--log",
          "json",
        ],
        env: [
          { name: "POD_INDEX", valueFrom: ordinal },
          { name: "TAKEUP_HTTP_TOKEN", valueFrom: { secretKeyRef: { name: `${name}-token`, key: "token" } } },
        ],
        envFrom: [{ secretRef: { name: `${name}-env`, optional: true } }],
        ports: [{ name: "http", containerPort: HTTP_PORT }],
        // Not /healthz: a restart mends no full disk, and would throw away what the buffers hold.
        livenessProbe: probe("/livez", 10, 6),
        readinessProbe: probe("/readyz", 5, 3),
        securityContext,
        volumeMounts: [
          { name: "recipe", mountPath: CONFIG_DIR, readOnly: true },
          { name: "tmp", mountPath: "/tmp" },
          ...dataMounts(plan).map((mount) => ({ name: "data", ...mount })),
        ],
      },
    ],
    volumes: [
      { name: "recipe", configMap: { name } },
      { name: "tmp", emptyDir: {} },
    ],
  };
}

function podWarnings({ sources }: Plan, hostNetwork: boolean): string[] {
  const warnings = sources.flatMap(({ settings, sinks }) => {
    const all = [settings, ...sinks.map((sink) => sink.settings)];
    const programs = all.flatMap((each) => {
      if (each.type === "exec") return each.command.slice(0, 1);
      return "on_sealed" in each && each.on_sealed ? each.on_sealed.command.slice(0, 1) : [];
    });
    const templates = all.flatMap((each) => ("header" in each && typeof each.header === "string" ? each.header : []));
    const inputs = [...templates, ...(settings.type === "file" ? settings.path : [])];
    const needsHost = settings.type === "udp" && (isMulticast(settings.address) || settings.interface.length > 0);
    return [
      ...programs.map((program) => `the recipe runs ${program}, which must be in the image`),
      ...inputs.map((path) => `the recipe reads ${path}, which must be mounted in the pod`),
      ...(needsHost && !hostNetwork ? ["multicast seldom reaches a pod's own network: add --host-network"] : []),
    ];
  });
  return [...new Set(warnings)];
}
