import { Flag, type Gap } from "../../formats/records.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { instantOf, shiftedTime } from "../../formats/time.js";
import type { RangeSettings } from "../../recipe/settings.js";
import type { StoredRecords } from "../../recording/recording.js";
import { RisingTimes } from "../rising-times.js";
import { encodeCheckpoint, type Progress, type RecordingContext } from "./progress.js";
import { Reframer } from "./reframer.js";
import { countedRate, originOf, streamFacts } from "./stream-facts.js";

/** Appends stored records and gaps to the ring, and commits them with the place that they reach. */
export class Feeder {
  private readonly times: RisingTimes;
  private stored: StreamInfo | undefined;
  private countedRate: number | undefined;
  private nanosPerByte = 0;
  private reframer: Reframer | undefined;

  /** `recut` is set if the records are cut anew, to the range that is then left to apply. */
  constructor(
    private readonly context: RecordingContext,
    private readonly progress: Progress,
    private savedIntake: Uint8Array | undefined,
    private readonly recut: RangeSettings | undefined,
  ) {
    this.times = new RisingTimes(progress.times);
    progress.times = this.times.state;
  }

  /** True once the pass wants nothing more. */
  get satisfied(): boolean {
    return this.progress.window?.ended === true;
  }

  /** The gaps lie before the records, and are committed in one step with them so that none is told twice. */
  async feed(gaps: Gap[], records: StoredRecords): Promise<void> {
    if (records.info !== this.stored) await this.describe(records);
    this.addGaps(gaps);
    if (this.reframer) this.reframe(records, this.reframer);
    else this.copy(records);
    this.progress.place = records.end;
    this.commit();
  }

  /** Shows readers the last message, which was held back in case more of it followed. */
  showAll(): void {
    if (this.recut) return;
    this.context.writer.release(0);
    this.context.writer.commit();
  }

  async endPass(gaps: Gap[]): Promise<void> {
    if (!this.reframer && this.savedIntake) await this.openReframer();
    this.reframer?.intake.flush();
    this.addGaps(gaps);
    this.context.writer.release(0);
    this.reframer = this.stored = undefined;
  }

  nextPass(): void {
    Object.assign(this.progress, { passes: this.progress.passes + 1, place: undefined, window: undefined });
    this.times.nextPass();
    this.commit();
  }

  private commit(): void {
    this.context.writer.commit(encodeCheckpoint(this.progress, this.reframer?.intake.save()));
  }

  private async describe(records: StoredRecords): Promise<void> {
    const { context, progress, reframer } = this;
    const { info } = records;
    if (progress.messages === info.messages) this.savedIntake ??= reframer && Uint8Array.from(reframer.intake.save());
    else reframer?.intake.flush();
    const facts = streamFacts(context.settings, info);
    progress.origin ??= originOf(records);
    progress.messages = info.messages;
    progress.countedFrom ??= [records.secondsAt(0), records.nanosAt(0)];
    context.writer.describe({ ...facts, origin: progress.origin });
    this.stored = info;
    this.countedRate = countedRate(context.settings, info);
    this.nanosPerByte = facts.clock === "samples" && facts.bytesPerSecond ? 1e9 / facts.bytesPerSecond : 0;
    await this.openReframer();
  }

  private async openReframer(): Promise<void> {
    if (!this.recut) return;
    const saved = { window: this.progress.window, intake: this.savedIntake };
    this.reframer = await Reframer.open(
      this.context,
      this.progress.messages ? "datagrams" : "bytes",
      this.recut,
      saved,
    );
    this.progress.window = this.reframer.window.state;
    this.savedIntake = undefined;
  }

  private copy(records: StoredRecords): void {
    const { writer, needs } = this.context;
    const { times } = this;
    // A rotation can fall inside a datagram. Its start stays hidden until the next block shows where it ends.
    let lastMessage = records.info.messages ? records.runs - 1 : -1;
    while (lastMessage >= 0 && records.flagsAt(lastMessage) & Flag.sameDatagram) lastMessage--;
    let notFlags = this.progress.place ? 0 : Flag.sameDatagram;
    writer.reserve(records.data.length).set(records.data);
    for (let run = 0; run < records.runs; run++) {
      if (run === lastMessage) writer.hold();
      this.tick(records, run);
      const flags = records.flagsAt(run) & ~notFlags;
      const addresses = needs.addresses ? records.addressesAt(run) : undefined;
      writer.appendReserved(records.lengthAt(run), records.countAt(run), times.seconds, times.nanos, flags, addresses);
      notFlags = 0;
    }
  }

  private reframe(records: StoredRecords, { intake }: Reframer): void {
    const { times } = this;
    for (let run = 0, next = 1; run < records.runs; run = next++) {
      while (next < records.runs && records.flagsAt(next) & Flag.sameDatagram) next++;
      const data = records.data.subarray(records.offsetAt(run), records.offsetAt(next));
      if (records.flagsAt(run) & Flag.mark) intake.mark();
      this.tick(records, run);
      if (records.info.messages) intake.datagram(data, times.seconds, times.nanos, records.addressesAt(run));
      else intake.bytes(data, times.seconds, times.nanos);
    }
  }

  /** Leaves the run's time in this pass in `times`. */
  private tick(records: StoredRecords, run: number): void {
    const lastingNanos = records.lengthAt(run) * this.nanosPerByte;
    if (this.countedRate === undefined) {
      this.times.move(records.secondsAt(run), records.nanosAt(run), lastingNanos);
      return;
    }
    const [seconds = 0, nanos = 0] = this.progress.countedFrom ?? [];
    const elapsed =
      (records.start.offset + records.offsetAt(run) - this.progress.bounds.from.offset) / this.countedRate;
    this.times.move(seconds + Math.floor(elapsed), nanos + Math.round((elapsed % 1) * 1e9), lastingNanos);
  }

  private addGaps(gaps: Gap[]): void {
    const shift = instantOf(...this.times.state.shift);
    for (const gap of gaps.splice(0)) {
      (this.reframer?.intake ?? this.context.writer).gap({
        ...gap,
        start: shiftedTime(gap.start, shift),
        end: shiftedTime(gap.end, shift),
      });
    }
  }
}
