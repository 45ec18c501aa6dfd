import type { Datagrams } from "./packer.js";

export interface Destination {
  /** An IP address. */
  address: string;
  port: number;
  ttl?: number;
  /** Only for a group. */
  interface?: string;
}

/** An unconnected socket, so that a receiver that is not there causes no error. */
export interface Sender {
  /**
   * Sends datagrams of `data` from number `first` on, and tells how many went, which may be none. Fails with the
   * system's error if the first cannot be sent. `data` must stay as it is until a returned promise settles.
   */
  send(data: Buffer, bounds: number[], first: number): number | Promise<number>;
  /** Present if it keeps time itself. All datagrams must then be added here before they are given to `send`. */
  readonly timetable?: { hasRoom(): boolean; add(datagrams: Datagrams, dueMs: number[]): void };
  close(): void | Promise<void>;
}

export const SEND_BUFFER_BYTES = 4 * 1024 * 1024;
