// The running soak: takeup, its surroundings, and the log from which the checker works.
import { createSocket } from "node:dgram";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Clients } from "./clients.mjs";
import * as folders from "./folders.mjs";
import { seeded } from "./random.mjs";
import { fileSinks, firstRecipe, natureOf, PORTS, SMALL_DISKS } from "./recipe.mjs";
import { recordOf, TAPE_RECORDS } from "./records.mjs";
import { Run, saveRecipe, signal, until } from "./run.mjs";
import { Sender } from "./sender.mjs";

export class Soak {
  recipe = firstRecipe();
  /** When each small disk that was filled is emptied again. */
  fullUntilMs = {};
  #edits = 0;
  #chores;

  constructor(folder, seed) {
    this.folder = folder;
    this.random = seeded(seed);
    this.sender = new Sender(seeded(~seed));
    this.clients = new Clients(folder);
    this.busy = createSocket("udp4").bind(PORTS.busy, "127.0.0.1");
    /** `excuses` are the spans of numbers in which a gap of some reason is due. */
    this.log = { seed, runs: 0, actions: [], recordings: {}, excuses: [], samples: [], usedGro: {} };
  }

  async begin() {
    folders.mountDisks(this.folder);
    for (const [, sink] of fileSinks(this.recipe)) {
      folders.prepareFolder(this.folder, sink.dir);
      this.#addRecording(sink, { startsBy: 0 });
    }
    await this.startRun();
    this.sender.start();
    for (const sink of ["live", "near"]) this.clients.read(sink);
    this.#chores = setInterval(() => this.#doChores(), 300);
  }

  note(text) {
    this.log.actions.push({ time: new Date().toISOString(), text, next: this.sender.mark() });
  }

  async startRun() {
    const first = this.log.runs++ * TAPE_RECORDS;
    const records = Array.from({ length: TAPE_RECORDS }, (_, place) => recordOf("tape", first + place));
    this.recipe.sources.tape.path = `tape-${first}.bin`;
    writeFileSync(join(this.folder, this.recipe.sources.tape.path), Buffer.concat(records));
    saveRecipe(this.folder, JSON.stringify(this.recipe));
    this.run = new Run(this.folder);
    /** The sinks whose books cover this whole run, in one folder. */
    this.steadySinks = fileSinks(this.recipe).map(([name]) => name);
    const { failed, message } = await this.run.next("ready");
    if (failed.length > 0) throw new Error(message);
  }

  /** Saves a text, does something else meanwhile, and demands an outcome. */
  async offer(text, expected, meanwhile) {
    const outcome = this.run.next("reload.applied", "reload.rejected");
    saveRecipe(this.folder, `# edit ${++this.#edits}\n${text}`);
    const [{ event, message }] = await Promise.all([outcome, meanwhile?.()]);
    if (event !== expected) throw new Error(`expected ${expected}, but: ${message}`);
  }

  /** Puts a valid recipe in force, and notes where the recordings that it adds and removes must begin and end. */
  async reload(recipe, meanwhile) {
    const only = (a, b) => fileSinks(a).filter(([, { dir }]) => fileSinks(b).every(([, sink]) => sink.dir !== dir));
    const old = this.recipe;
    const [added, removed] = [only(recipe, old), only(old, recipe)];
    const before = removed.length > 0 && (await this.sender.receivedMark());
    for (const [, { dir }] of added) folders.prepareFolder(this.folder, dir);
    await this.offer(JSON.stringify(recipe), "reload.applied", meanwhile);
    this.recipe = recipe;
    this.steadySinks = this.steadySinks.filter((name) => recipe.sinks[name]?.dir === old.sinks[name].dir);
    for (const [name, sink] of added) {
      this.#addRecording(sink, { startsBy: this.sender.next[sink.from], follows: old.sinks[name]?.dir });
    }
    for (const [name, { dir, from }] of removed) {
      // A sink with a new folder may take there what it had yet to write.
      if (!recipe.sinks[name]) this.log.recordings[dir].reaches = before[from];
      await until(() => this.#isSealed(dir), `${dir} to be sealed`);
    }
  }

  /** Waits until everything runs, and keeps that status. */
  async settle(isEnough = (_status) => true) {
    const works = ({ state }) => ["running", "idle", "paused"].includes(state);
    const status = await until(async () => {
      const now = await this.run.status();
      writeFileSync(join(this.folder, "status.json"), JSON.stringify(now, null, 2));
      return [...now.sources, ...now.sinks].every(works) && isEnough(now) && now;
    }, "all sources and sinks to run (see status.json)");
    const rssKiB = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${status.pid}/status`, "utf8"))[1]);
    this.log.samples.push({
      time: status.time,
      supervisorBytes: rssKiB * 1024,
      descriptors: readdirSync(`/proc/${status.pid}/fd`).length,
      captureBytes: Math.max(...status.processes.map(({ memory_bytes }) => memory_bytes)),
      books: status.sinks.map(({ name, received, written, waiting, skipped, lost }) => {
        return { name, received, parts: [written, waiting, skipped, ...Object.values(lost)] };
      }),
    });
    return status;
  }

  async finish() {
    this.note("finish");
    this.fullUntilMs = {};
    this.#doChores();
    await this.settle(({ sinks }) => sinks.every(({ clients }) => clients !== 0));
    this.sender.stop();
    const sent = await this.sender.receivedMark();
    await this.settle((now) => now.sinks.every((s) => s.from === "tape" || s.waiting.records === 0));
    // The books are the summary's, since a status may be a second old.
    const summary = this.run.next("summary");
    signal(this.run.pid, "SIGTERM");
    const [{ sinks }, code] = await Promise.all([summary, this.run.exited]);
    for (const [name, { dir, from }] of fileSinks(this.recipe)) {
      const books = this.steadySinks.includes(name) ? sinks.find((sink) => sink.name === name) : undefined;
      Object.assign(this.log.recordings[dir], { reaches: sent[from], books });
    }
    if (code !== 0) throw new Error(`the last run ended with status ${code}`);
  }

  /** Also after a failure. */
  close() {
    if (this.run) signal(-this.run.pid, "SIGKILL");
    clearInterval(this.#chores);
    this.sender.stop();
    this.clients.close();
    this.busy.close();
    folders.unmountDisks(this.folder);
    const { next: sent, withheld } = this.sender;
    writeFileSync(join(this.folder, "log.json"), JSON.stringify({ ...this.log, sent, withheld }));
  }

  #addRecording(sink, facts) {
    this.log.recordings[sink.dir] = { ...natureOf(sink), rescued: {}, ...facts };
  }

  #isSealed(dir) {
    const listed = folders.readCatalog(this.folder, dir).map(({ segment }) => segment?.path);
    return folders.ownFiles(this.folder, dir).every((name) => listed.includes(name));
  }

  #doChores() {
    const isFull = (disk) => performance.now() < this.fullUntilMs[disk];
    for (const disk of Object.keys(SMALL_DISKS))
      (isFull(disk) ? folders.fillDisk : folders.emptyDisk)(this.folder, disk);
    for (const [dir, recording] of Object.entries(this.log.recordings)) {
      const hasMover = dir.startsWith("small/") && !recording.deletes;
      if (recording.deletes || hasMover) folders.rescueSegments(this.folder, dir, recording);
      if (hasMover && !isFull("small")) folders.moveSealed(this.folder, dir);
    }
  }
}
