/** Gives each descriptor that capture processes share a number that is never used again. */
export class Descriptors {
  private readonly open = new Map<number, number>();
  private lastHandle = 0;

  add(fd: number): number {
    this.open.set(++this.lastHandle, fd);
    return this.lastHandle;
  }

  fdOf(handle: number): number | undefined {
    return this.open.get(handle);
  }

  forget(handle: number): void {
    this.open.delete(handle);
  }
}
