/** Room for the size line and the line end of an HTTP chunk. */
export const CHUNK_FRAME_BYTES = 12;

/** Bytes that several outlets may be writing at once. */
export interface Payload {
  readonly data: Buffer;
  /** The same memory, with the frame of an HTTP chunk around it. */
  readonly chunk: Buffer;
  /** Set by an outlet that still needs the memory after `write` has returned. */
  held: boolean;
}

/** Copies the bytes, into `memory` if that is given. */
export function payloadOf(
  bytes: Buffer,
  memory: Buffer = Buffer.allocUnsafe(bytes.length + CHUNK_FRAME_BYTES),
): Payload {
  const start = memory.write(`${bytes.length.toString(16)}\r\n`, "latin1");
  const end = start + bytes.copy(memory, start);
  memory.write("\r\n", end, "latin1");
  return { data: memory.subarray(start, end), chunk: memory.subarray(0, end + 2), held: false };
}
