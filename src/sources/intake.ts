import type { Gap } from "../formats/records.js";

/** Turns a source's raw input into records on its writer: `sequence`, `rtp`, `skip_bytes`, then `framing`. */
export interface Intake {
  /** One datagram. The bytes are the caller's again on return. */
  datagram(data: Buffer, seconds: number, nanos: number, addresses?: Uint8Array): void;
  /** Several datagrams of one size, as `StreamWriter.appendEach` takes them. Only where each is one record. */
  datagrams?(data: Buffer, count: number, times: Uint32Array): void;
  /** The next piece of a byte stream, cut anywhere. The bytes are the caller's again on return. */
  bytes(data: Buffer, seconds: number, nanos: number): void;
  /** Flags the next record with `Flag.mark`. */
  mark(): void;
  /** Input was lost here. Datagrams counted in it are not counted again when their sequence numbers are missed. */
  gap(gap: Gap): void;
  /**
   * The input ends or breaks here. A partial record is kept as a record of its own, and reported. With `mayGoOn`, an
   * intake that takes over from `save` expects the next sequence number.
   */
  flush(options?: { mayGoOn: boolean }): void;
  /**
   * What another intake needs to go on from here (a partial record, sequence state), for the checkpoint.
   * Valid until the next call of any method.
   */
  save(): Uint8Array;
  /** Input bytes taken but not yet appended: the start of a partial record. `save` holds them. */
  readonly heldBytes: number;
  /**
   * The size of every record, if byte input is only cut into equal units. While `heldBytes` is 0, a caller may then
   * append whole units to the writer itself, with flags of its own.
   */
  readonly unitBytes: number | undefined;
}
