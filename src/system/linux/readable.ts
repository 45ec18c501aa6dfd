import { koffi } from "./libc.js";

export interface ReadableWatch {
  /** Asks for one call, when the descriptor has something to read. */
  arm(): void;
  /** Call it before the descriptor is closed. */
  close(): void;
}

export function watchReadable(fd: number, callback: () => void): ReadableWatch {
  const onEvent = () => {
    handle.stop();
    // koffi calls from outside Node's callback scope: promises would not settle, nor errors surface, until later.
    setImmediate(callback);
  };
  const handle = koffi.node.poll(fd, { readable: true }, onEvent);
  handle.stop();
  return { arm: () => handle.start({ readable: true }, onEvent), close: () => handle.close() };
}
