const NUMBER_BYTES = 8;
const COUNT_BYTES = 4;
const SPARE_BYTES = 4096;

/** The bytes of an unfinished record. They are also the front of the checkpoint, so that saving copies none of them. */
export class Carry {
  data = Buffer.allocUnsafeSlow(SPARE_BYTES);
  length = 0;
  private view = new DataView(this.data.buffer);

  add(data: Uint8Array, from: number, to: number): void {
    if (from === to) return;
    this.makeRoom(to - from);
    this.data.set(data.subarray(from, to), this.length);
    this.length += to - from;
  }

  drop(bytes: number): void {
    if (bytes > 0) this.data.copyWithin(0, bytes, this.length);
    this.length -= bytes;
  }

  /** The bytes, the numbers and how many those are. Valid until the next call of any method. */
  checkpoint(numbers: number[]): Uint8Array {
    this.makeRoom(numbers.length * NUMBER_BYTES + COUNT_BYTES);
    let at = this.length;
    for (const number of numbers) {
      this.view.setFloat64(at, number, true);
      at += NUMBER_BYTES;
    }
    this.view.setUint32(at, numbers.length, true);
    return new Uint8Array(this.view.buffer, 0, at + COUNT_BYTES);
  }

  /** Takes the bytes of a checkpoint and returns its numbers. */
  restore(checkpoint: Uint8Array): number[] {
    const view = new DataView(checkpoint.buffer, checkpoint.byteOffset, checkpoint.length);
    const length = view.getUint32(checkpoint.length - COUNT_BYTES, true);
    const start = checkpoint.length - COUNT_BYTES - length * NUMBER_BYTES;
    this.add(checkpoint, 0, start);
    return Array.from({ length }, (_, index) => view.getFloat64(start + index * NUMBER_BYTES, true));
  }

  private makeRoom(bytes: number): void {
    if (this.length + bytes <= this.data.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.ceil((this.length + bytes) * 1.5) + SPARE_BYTES);
    this.data.copy(larger, 0, 0, this.length);
    this.data = larger;
    this.view = new DataView(larger.buffer);
  }
}
