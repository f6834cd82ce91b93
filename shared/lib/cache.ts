/**
 * Values that expire, within a fixed total size. The oldest make room for new
 * ones.
 */
export class Cache<Value> {
  readonly #entries = new Map<
    string,
    { value: Value; until: number; size: number }
  >();
  #room: number;

  constructor(capacity: number) {
    this.#room = capacity;
  }

  get(id: string): Value | undefined {
    const entry = this.#entries.get(id);
    return entry && Date.now() < entry.until ? entry.value : undefined;
  }

  set(id: string, value: Value, until: number, size = 1): void {
    this.#delete(id);
    this.#entries.set(id, { value, until, size });
    this.#room -= size;
    for (const oldest of this.#entries.keys()) {
      if (this.#room >= 0) break;
      this.#delete(oldest);
    }
  }

  #delete(id: string): void {
    this.#room += this.#entries.get(id)?.size ?? 0;
    this.#entries.delete(id);
  }
}
