import { readFile } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { Flag } from "../../formats/records.js";
import { checkWritable, type HeaderSetting } from "../../formats/segment-facts.js";
import { segmentFormat } from "../../formats/segment-formats.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import { instantOf } from "../../formats/time.js";
import type { FileSinkSettings } from "../../recipe/settings.js";
import { crcText } from "../../recording/catalog-lines.js";
import { headerOf } from "../../recording/open-segment.js";
import type { SegmentState } from "../../recording/segment.js";
import type { Batch } from "../../stream/stream.js";
import { messageOf, PermanentError } from "../../system/errors.js";
import { timeAt } from "./backlog.js";
import { type Journal, streamStartAt, stretchAt } from "./journal.js";
import { type NameRequest, Naming } from "./naming.js";
import type { SinkParts } from "./sink-parts.js";

type Identity = Pick<SegmentState, "id" | "index" | "path" | "root">;

/** Works out the state of a new segment, before anything is put on disk. */
export class Drafts {
  readonly naming: Naming;
  /** Of the settings that shape a file. */
  readonly digest: string;

  constructor(
    private readonly parts: SinkParts,
    private readonly journal: Journal,
    private readonly header: HeaderSetting,
  ) {
    this.naming = new Naming(parts);
    const { name, mode, format, checksum, zone } = parts.settings;
    this.digest = crcText(crc32(JSON.stringify([name, mode, format, checksum, zone, header])));
  }

  /** Throws if the format cannot hold such a stream. */
  check(info: StreamInfo): void {
    const { format } = this.parts.settings;
    checkWritable(format, segmentFormat(format), { info, header: this.header });
  }

  nameRequest(batch: Batch, index: number): NameRequest {
    const facts = this.facts(batch);
    const time = instantOf(batch.secondsAt(0), batch.nanosAt(0));
    return {
      index,
      offset: this.journal.end.offset,
      time,
      info: batch.info,
      facts: facts && { ...facts, payloadBytes: 0 },
    };
  }

  /** The segment that would start with this batch. */
  draft(batch: Batch, identity: Identity): SegmentState {
    const { format, checksum, mode, rotate } = this.parts.settings;
    const { end, resume } = this.journal;
    const start = timeAt(batch, 0);
    const startsAtKeyframe = rotate.at === "keyframe" && (batch.flagsAt(0) & Flag.keyframe) !== 0;
    const state: SegmentState = {
      ...identity,
      inPlace: mode === "segments" ? undefined : true,
      format,
      checksumKind: checksum,
      settings: this.digest,
      info: batch.info,
      facts: this.facts(batch),
      prefix: format === "raw" && startsAtKeyframe ? batch.info.header : undefined,
      ...{ offset: end.offset, firstRecord: end.record, start, end: start, latestMs: Math.ceil(batch.msAt(0)) },
      ...{ headerBytes: 0, bodyBytes: 0, payloadBytes: 0, records: 0, recordBytes: null, bodyCrc: 0, gaps: [] },
      resume,
    };
    state.headerBytes = headerOf(state).length;
    return state;
  }

  private facts(batch: Batch): SegmentState["facts"] {
    if (this.parts.settings.format === "raw") return undefined;
    const { resume } = this.journal;
    const stretches = [stretchAt(resume, batch, 0)];
    const streamStart = streamStartAt(resume, batch, this.parts.settings.format, this.header);
    return { info: batch.info, header: this.header, streamStart, stretches };
  }
}

export async function readHeaderSetting({ header }: FileSinkSettings): Promise<HeaderSetting> {
  if (typeof header !== "string") return { keys: header ?? {} };
  try {
    return { template: await readFile(header, "latin1"), keys: {} };
  } catch (error) {
    throw new PermanentError(`cannot read the header template: ${messageOf(error)}`);
  }
}
