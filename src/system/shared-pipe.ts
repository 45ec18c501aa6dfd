import { Socket } from "node:net";

/** Node offers no public way to set the mode. */
interface WithHandle {
  _handle?: { setBlocking?(blocking: boolean): number } | null;
}

/**
 * An inherited pipe or socket. Its mode belongs to all who share it, and Node makes it blocking whenever it starts
 * another process with it, as the supervisor does at a reload. So it is made non-blocking again at each use.
 */
export class SharedPipe extends Socket {
  constructor(fd: number, direction: "read" | "write") {
    // Loading execa makes Node open its own streams, which it cannot while this one waits on their descriptor.
    if (fd <= 1) void process[fd === 0 ? "stdin" : "stdout"];
    super({ fd, readable: direction === "read", writable: direction === "write" });
  }

  // One read follows another without a poll between them, but not before this is called.
  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    this.unblock();
    return super.push(chunk, encoding);
  }

  override _write(chunk: unknown, encoding: BufferEncoding, callback: (error?: Error | null) => void): void {
    this.unblock();
    super._write(chunk, encoding, callback);
  }

  override _writev(chunks: { chunk: unknown; encoding: BufferEncoding }[], callback: (error?: Error | null) => void) {
    this.unblock();
    super._writev?.(chunks, callback);
  }

  private unblock(): void {
    // Windows has no non-blocking writes to such a pipe.
    if (process.platform !== "win32") (this as WithHandle)._handle?.setBlocking?.(false);
  }
}
