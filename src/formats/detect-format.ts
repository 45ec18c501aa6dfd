import { headerText, parseFields } from "./dada/dada-header.js";
import { SIGNATURE } from "./filterbank/filterbank-header.js";
import type { Warn } from "./payload-layout.js";
import { isPcap } from "./pcap/pcap-parser.js";
import { isPcapng } from "./pcap/pcapng-parser.js";
import type { FormatName } from "./segment-format.js";
import { isWav } from "./wav/read-wav.js";

export const HEAD_BYTES = 4096;

const DADA_KEYS = ["HDR_VERSION", "HDR_SIZE", "UTC_START", "OBS_OFFSET", "NBIT", "TSAMP"];
const NAMED: Record<string, string> = {
  pcap: "a capture",
  pcapng: "a capture",
  dada: "DADA",
  fil: "a filterbank",
  wav: "WAV",
};

/** The format of a file that starts with these `HEAD_BYTES`. SigMF is not among them: its data has no header. */
export function detectFormat(head: Buffer, fileName: string, warn: Warn): Exclude<FormatName, "sigmf"> | "pcapng" {
  if (isPcap(head)) return "pcap";
  if (isPcapng(head)) return "pcapng";
  if (isWav(head)) return "wav";
  if (head.subarray(0, SIGNATURE.length).equals(SIGNATURE)) return "filterbank";
  const fields = parseFields(headerText(head));
  const dadaKeys = DADA_KEYS.filter((key) => key in fields).length;
  // A log may well mention a key or two.
  if ((fields.HEADER === "DADA" && dadaKeys > 0) || ("HDR_SIZE" in fields && dadaKeys > 1)) return "dada";

  const extension = /\.([\w-]+)$/.exec(fileName)?.[1]?.toLowerCase() ?? "";
  const raw = 'so it is read as raw bytes (set "format" to say otherwise, or "format: raw" to silence this)';
  if (extension === "sigmf") warn(`a SigMF archive must be unpacked with tar first, ${raw}`);
  else if (extension === "sigmf-data") warn(`there is no .sigmf-meta file beside it, ${raw}`);
  else if (Object.hasOwn(NAMED, extension))
    warn(`it is named like ${NAMED[extension]}, but has no such header, ${raw}`);
  else if ("HDR_SIZE" in fields) warn(`it has HDR_SIZE, but no other key of a DADA header, ${raw}`);
  return "raw";
}
