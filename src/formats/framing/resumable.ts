/** A parser whose state can go into a checkpoint. That happens after every batch, so it is a short list of numbers. */
export interface Resumable {
  save(): number[];
  restore(values: number[]): void;
}

/** The reverse of `Object.values(fields)`. Returns the values that are left over. */
export function restoreFields(fields: Record<string, number>, values: number[]): number[] {
  const names = Object.keys(fields);
  for (const [index, name] of names.entries()) fields[name] = values[index] ?? 0;
  return values.slice(names.length);
}

/** Several parsers' states as one list, each after its length. */
export function saveAll(parts: Resumable[]): number[] {
  const values: number[] = [];
  for (const part of parts) {
    const own = part.save();
    values.push(own.length, ...own);
  }
  return values;
}

export function restoreAll(parts: Resumable[], values: number[]): void {
  let at = 0;
  for (const part of parts) {
    const length = values[at++] ?? 0;
    part.restore(values.slice(at, at + length));
    at += length;
  }
}

/** A parser whose state is one flat object. */
export abstract class FieldState implements Resumable {
  protected abstract readonly state: Record<string, number>;

  save(): number[] {
    return Object.values(this.state);
  }

  restore(values: number[]): void {
    restoreFields(this.state, values);
  }
}
