// What is done to a running takeup. Each action takes the soak, and draws its choices from the seed.
import { setTimeout as delay } from "node:timers/promises";
import { fillDisk, moveSealed } from "./folders.mjs";
import { BROKEN_TEXTS, DOOMED_EDITS, EDITS, fileSinks, SMALL_DISKS } from "./recipe.mjs";
import { signal, takeup, until } from "./run.mjs";

const ctl = (soak, ...words) => takeup(soak.folder, "ctl", "recipe.yaml", ...words);

function edited(soak, changes) {
  const recipe = structuredClone(soak.recipe);
  const step = soak.log.actions.length;
  const words = changes.map((change, place) => `${change.name} (${change(recipe, soak.random, `${step}.${place}`)})`);
  soak.note(`edit: ${words.join(", ")}`);
  for (const [name, { gro }] of Object.entries(recipe.sources)) soak.log.usedGro[name] ||= gro;
  return recipe;
}

function someEdits({ random }, least, most) {
  return random.shuffled(Object.values(EDITS)).slice(0, random.between(least, most));
}

function pickCapture(soak, source = soak.random.pick(Object.keys(soak.recipe.sources))) {
  const process = soak.recipe.sources[source]?.process ?? `source:${source}`;
  return soak.run.captures.get(process) ?? [...soak.run.captures.values()][0];
}

async function kill(soak, source) {
  const { pid, process } = pickCapture(soak, source);
  soak.note(`SIGKILL ${process}`);
  signal(pid, "SIGKILL");
  await until(() => soak.run.captures.get(process)?.pid !== pid, `the end of ${process} to be noticed`);
}

/** The watcher lets a changed file rest for a moment, so the reload falls within this time. */
function killSoon(soak) {
  return async () => {
    await delay(soak.random.between(20, 250));
    await kill(soak, soak.random.pick(["plain", "plain", "rtp", "tape", "extra"]));
  };
}

function rollBack(soak, meanwhile) {
  const doomed = soak.random.pick(Object.values(DOOMED_EDITS));
  const recipe = edited(soak, [...someEdits(soak, 0, 3), doomed]);
  return soak.offer(JSON.stringify(recipe), "reload.rejected", meanwhile);
}

/** `drains`: the captures live to write all that was sent before. */
async function restart(soak, how, drains, end) {
  const from = await soak.sender.receivedMark();
  soak.note(how);
  await end(soak.run);
  await soak.run.exited;
  await soak.startRun();
  soak.log.excuses.push({ reason: "downtime", from: drains ? from : undefined, to: soak.sender.mark() });
}

const COMMON = {
  ...Object.fromEntries(Object.values(EDITS).map((edit) => [edit.name, (soak) => soak.reload(edited(soak, [edit]))])),
  reloadMany: (soak) => soak.reload(edited(soak, someEdits(soak, 2, 5))),
  reloadAndKill: (soak) => soak.reload(edited(soak, someEdits(soak, 1, 5)), killSoon(soak)),
  rollBack: (soak) => rollBack(soak),
  rollBackAndKill: (soak) => rollBack(soak, killSoon(soak)),
  breakRecipe(soak) {
    const breaker = soak.random.pick(Object.values(BROKEN_TEXTS));
    soak.note(`broken recipe: ${breaker.name}`);
    return soak.offer(breaker(JSON.stringify(soak.recipe)), "reload.rejected");
  },
  kill: (soak) => kill(soak),
  async killTwice(soak) {
    const source = soak.random.pick(Object.keys(soak.recipe.sources));
    await kill(soak, source);
    await delay(soak.random.between(0, 400));
    await kill(soak, source);
  },
  async freeze(soak) {
    const { pid, process } = soak.random.oneIn(4) ? { pid: soak.run.pid, process: "supervisor" } : pickCapture(soak);
    const forMs = soak.random.between(50, 1500);
    soak.note(`SIGSTOP ${process} for ${forMs} ms`);
    signal(pid, "SIGSTOP");
    await delay(forMs);
    signal(pid, "SIGCONT");
  },
  fillDisks(soak) {
    const forMs = soak.random.between(1000, 8000);
    soak.note(`fill the small disks for ${forMs} ms`);
    for (const disk of Object.keys(SMALL_DISKS)) {
      soak.fullUntilMs[disk] = performance.now() + forMs;
      fillDisk(soak.folder, disk);
    }
  },
  moveFiles(soak) {
    const dir = soak.random.pick(["disk/archive", "disk/copy", "disk/pausing"]);
    soak.note(`move sealed files out of ${dir}`);
    moveSealed(soak.folder, dir, soak.random.between(1, 5));
  },
  rotate(soak) {
    const [name] = soak.random.pick(fileSinks(soak.recipe).filter(([, { space }]) => !space));
    soak.note(`ctl rotate ${name}`);
    return ctl(soak, "rotate", name);
  },
  async pause(soak) {
    const name = soak.random.pick(["pausing", "pausing", "tape"]);
    const from = await soak.sender.receivedMark();
    soak.note(`ctl pause ${name}`);
    await ctl(soak, "pause", name);
    await COMMON[soak.random.pick(["kill", "moveSource", "checksum", "rollBack", "freeze"])](soak);
    soak.note(`ctl resume ${name}`);
    await ctl(soak, "resume", name);
    if (name === "pausing")
      soak.log.excuses.push({ reason: "paused", dir: "disk/pausing", from, to: soak.sender.mark() });
  },
  badClients(soak) {
    soak.note("clients stall and reset");
    for (const sink of ["live", "near", "near"]) soak.clients.stall(sink, soak.random.between(1000, 40_000));
    for (let left = soak.random.between(1, 10); left > 0; left--) soak.clients.reset();
  },
};

const RESTARTS = {
  killSupervisor: (soak) => restart(soak, "SIGKILL the supervisor", true, ({ pid }) => signal(pid, "SIGKILL")),
  killEverything: (soak) => restart(soak, "SIGKILL everything", false, ({ pid }) => signal(-pid, "SIGKILL")),
  stop: (soak) => restart(soak, "SIGTERM", true, ({ pid }) => signal(pid, "SIGTERM")),
};

async function hang(soak) {
  const { pid, process } = pickCapture(soak);
  const from = soak.sender.mark();
  soak.note(`SIGSTOP ${process} for good`);
  signal(pid, "SIGSTOP");
  if (soak.random.oneIn(2)) await soak.reload(edited(soak, [EDITS.checksum, EDITS.moveSource]));
  await until(() => soak.run.captures.get(process)?.pid !== pid, `${process} to be replaced`);
  await soak.settle();
  await soak.sender.receivedMark();
  soak.log.excuses.push({ reason: "kernel", from, to: soak.sender.mark() });
}

/** The first round has one of each quick action. Later ones restart seldom, so that a leak has time to show. */
export function roundOf(random, round) {
  const common = Object.values(COMMON);
  if (round === 0) return random.shuffled([...common, ...Object.values(RESTARTS)]);
  const risky = [COMMON.reloadAndKill, COMMON.rollBackAndKill, COMMON.kill];
  const restarts = round % 3 === 0 ? [random.pick(Object.values(RESTARTS))] : [];
  return random.shuffled([...common, ...common, ...risky, ...risky, hang, ...restarts]);
}
