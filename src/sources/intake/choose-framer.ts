import { fixedFramer } from "../../formats/framing/fixed.js";
import type { FrameOutput, Framer } from "../../formats/framing/framer.js";
import { LineFramer } from "../../formats/framing/lines.js";
import { prefixedFramer } from "../../formats/framing/prefixed.js";
import type { SourceContext } from "../source.js";

/** The framer that the settings ask for, if any, with its facts described. */
export async function chooseFramer(
  context: SourceContext,
  input: "datagrams" | "bytes",
  output: FrameOutput,
): Promise<Framer | undefined> {
  const { framing, samples, type } = context.settings;
  output.describe({ messages: input === "datagrams" || hasLengthPrefix(context) });
  // A reload can change the framing of a stream that goes on.
  if (framing !== "mpegts") output.describe({ header: undefined, keyframes: undefined });
  if (framing === undefined && input === "datagrams") return undefined;
  if (framing === "lines") return new LineFramer(output);
  if (typeof framing === "object" && "length_prefix" in framing) return prefixedFramer(output, framing.length_prefix);
  if (framing !== "mpegts" && framing !== "vdif") return fixedFramer(output, () => unitBytes(context) ?? 1);

  const ownTimes = type === "file" && input === "bytes";
  output.describe({ extension: framing === "vdif" ? ".vdif" : ".ts", ...(ownTimes && { clock: "stored" }) });
  if (framing === "vdif") {
    const { VdifFramer } = await import("../../formats/vdif/vdif-framer.js");
    return new VdifFramer(output, { sampleRate: samples?.rate, ownTimes });
  }
  const { MpegtsFramer } = await import("../../formats/mpegts/mpegts-framer.js");
  const wantsKeyframes = () => context.needs.keyframes;
  return new MpegtsFramer(output, { info: context.writer.info, wantsKeyframes, ownTimes });
}

export function hasLengthPrefix({ settings: { framing } }: SourceContext): boolean {
  return typeof framing === "object" && "length_prefix" in framing;
}

/** The size of every record of a byte stream, if they have one. Samples smaller than a byte go in whole bytes. */
export function unitBytes({ settings: { framing }, writer }: SourceContext): number | undefined {
  if (framing !== undefined) return typeof framing === "object" && "fixed" in framing ? framing.fixed : undefined;
  let bytes = writer.info.sampleBytes || 1;
  for (let samples = 1; samples < 8 && !Number.isInteger(bytes); samples *= 2) bytes *= 2;
  return Math.ceil(bytes);
}
