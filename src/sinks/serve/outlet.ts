import type { Payload } from "./payload.js";

export interface OutletListener {
  /** The outlet is no longer `full`. */
  drained(): void;
  /** Without an error, the other side has simply gone. */
  lost(error?: Error): void;
}

/** Where one client's bytes go. No call waits for the other side. */
export interface Outlet {
  readonly address: string;
  /** It takes no more until it has drained. */
  readonly full: boolean;
  /** What the system has taken. */
  readonly sentBytes: number;
  listen(listener: OutletListener): void;
  write(payload: Payload): void;
  /** `orderly` tells the other side, where that is possible, that the stream did not break off. */
  close(orderly: boolean): Promise<void>;
}
