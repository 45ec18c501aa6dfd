import { hostname } from "node:os";
import { type NameTemplate, parseNameTemplate } from "../../formats/name-template.js";
import type { SegmentFacts } from "../../formats/segment-format.js";
import { segmentFormat } from "../../formats/segment-formats.js";
import type { StreamInfo } from "../../formats/stream-info.js";
import type { Instant } from "../../formats/time.js";
import { sidecarPath, withSuffix } from "../../recording/segment.js";
import type { SinkParts } from "./sink-parts.js";

export interface NameRequest {
  index: number;
  offset: number;
  time: Instant;
  info: StreamInfo;
  facts?: Omit<SegmentFacts, "fileName" | "index">;
}

/** Eight digits, so that names still sort after a million segments. */
const SEGMENT_NAME = parseNameTemplate("{index:8}-{time}");
const SINGLE_NAME = parseNameTemplate("{sink}");

/** Names segments. */
export class Naming {
  private readonly template: NameTemplate | undefined;
  private readonly host = hostname();

  constructor(private readonly parts: SinkParts) {
    const { name } = parts.settings;
    this.template = name === undefined ? undefined : parseNameTemplate(name);
  }

  render({ index, offset, time, info, facts }: NameRequest): string {
    const { zone, from, mode, format: formatName } = this.parts.settings;
    const values = { index, offset, time, zone, source: from, sink: this.parts.context.name, host: this.host };
    if (this.template) return this.template.render(values);
    const format = segmentFormat(formatName);
    const extension = format.extension ?? info.extension ?? ".bin";
    if (mode !== "segments") return SINGLE_NAME.render(values) + extension;
    return (facts && format.defaultName?.({ ...facts, index })) ?? SEGMENT_NAME.render(values) + extension;
  }

  /** The first name that nothing has: with a higher index if the name shows one, otherwise with a suffix. */
  async free(request: NameRequest, root: string | undefined): Promise<{ index: number; path: string }> {
    let { index } = request;
    let path = this.render(request);
    for (let attempt = 0; await this.isTaken(path, root); ) {
      if (this.template?.fields.has("index")) path = this.render({ ...request, index: ++index });
      else path = withSuffix(this.render(request), index, attempt++);
    }
    return { index, path };
  }

  private async isTaken(path: string, root: string | undefined): Promise<boolean> {
    const { store, settings } = this.parts;
    const { disk, layout } = store;
    // A name that a mover has freed is still in use wherever the file went.
    if (store.catalog.hasPath(path)) return true;
    for (const each of [path, sidecarPath(settings.format, path)]) {
      if (each === undefined) continue;
      // In this order, a file that is being sealed just now is seen under one name or the other.
      if (await disk.stat(layout.open({ path: each, root }))) return true;
      if (await disk.stat(layout.sealed({ path: each, root }))) return true;
    }
    return false;
  }
}
