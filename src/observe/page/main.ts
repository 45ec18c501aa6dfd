// The page's entry point: asks the run for news, and redraws.
import { flowMatches, flowsOf, problemsFirst } from "../condition.js";
import { RATE_SAMPLES, RATE_STEP_MS, type Rates, type Storage } from "../page-data.js";
import type { RunStatus } from "../status.js";
import { find, render } from "./dom.js";
import { flowsView } from "./flows.js";
import { runView, throughputView, totalsView } from "./overview.js";
import { clientsView, disksView, reloadView } from "./side.js";
import { lostContact, type Verdict, verdictOf, verdictView } from "./verdict.js";

const STORAGE_STEP_MS = 2000;
const ANSWER_LIMIT_MS = 5000;
const FLOWS_AT_A_TIME = 50;
const NO_RATES: Rates = { taken: 0, received: [], written: [], gaps: [], sources: [] };

const filter = find<HTMLInputElement>("#filter");
const more = find<HTMLButtonElement>("#more");

let status: RunStatus | undefined;
let rates = NO_RATES;
let storage: Storage | undefined;
let lastContact: Date | undefined;
let flowLimit = FLOWS_AT_A_TIME;

filter.addEventListener("input", drawFlows);
more.addEventListener("click", () => {
  flowLimit = Number.POSITIVE_INFINITY;
  drawFlows();
});
repeat(RATE_STEP_MS, refresh, (error) => drawVerdict(lostContact(lastContact, error), true));
repeat(STORAGE_STEP_MS, refreshStorage, () => {
  storage = undefined;
});

async function repeat(stepMs: number, work: () => Promise<void>, onFailure: (error: unknown) => void): Promise<never> {
  for (;;) {
    await work().catch(onFailure);
    await new Promise((resolve) => setTimeout(resolve, stepMs));
  }
}

async function fetchJson<Answer>(route: string): Promise<Answer> {
  // Unlike the document's base, this has no password in it, which fetch would refuse.
  const url = new URL(route, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(ANSWER_LIMIT_MS) });
  if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
  return response.json();
}

async function refresh(): Promise<void> {
  const next = await fetchJson<RunStatus>("status");
  const known = next.started === status?.started ? rates : NO_RATES;
  rates = joined(known, await fetchJson<Rates>(`page/rates?since=${known.taken}`));
  status = next;
  lastContact = new Date();

  drawVerdict(verdictOf(status, rates), false);
  render(find("#run"), runView(status));
  render(find("#totals"), totalsView(status));
  render(find("#throughput"), throughputView(rates));
  render(find("#disks"), disksView(status, storage));
  render(find("#clients"), clientsView(status));
  render(find("#reload"), reloadView(status));
  drawFlows();
  find("main").hidden = false;
}

async function refreshStorage(): Promise<void> {
  // A tab that nobody looks at costs the disks nothing.
  if (!document.hidden) storage = await fetchJson<Storage>("page/storage");
}

function joined(known: Rates, news: Rates): Rates {
  const join = (old: number[], added: number[]) => [...old, ...added].slice(-RATE_SAMPLES);
  const sources = new Map(known.sources);
  return {
    taken: news.taken,
    received: join(known.received, news.received),
    written: join(known.written, news.written),
    gaps: join(known.gaps, news.gaps),
    sources: news.sources.map(([name, added]) => [name, join(sources.get(name) ?? [], added)]),
  };
}

function drawVerdict(verdict: Verdict, stale: boolean): void {
  render(find("#verdict"), [verdictView(verdict)]);
  document.body.classList.toggle("stale", stale);
  document.title = `${verdict.title} · takeup`;
  const color = getComputedStyle(find(".verdict")).getPropertyValue("--tone");
  const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r=".8" fill="${color}"/></svg>`;
  const link = find<HTMLLinkElement>("#icon");
  const href = `data:image/svg+xml,${encodeURIComponent(icon)}`;
  if (link.href !== href) link.href = href;
}

function drawFlows(): void {
  if (!status) return;
  const flows = problemsFirst(flowsOf(status).filter((flow) => flowMatches(flow, filter.value)));
  render(find("#flows"), flowsView(flows.slice(0, flowLimit), rates, storage));
  more.hidden = flows.length <= flowLimit;
  more.textContent = `Show all ${flows.length} sources`;
}
