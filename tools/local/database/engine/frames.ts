import { Buffer } from "node:buffer";
import { deserialize, serialize } from "node:v8";

/** A value as it travels between the two processes: its length, then its bytes. */
export function toFrame(value: unknown): Uint8Array {
  const body = serialize(value);
  const length = Buffer.alloc(4);
  length.writeUInt32BE(body.length);
  return Buffer.concat([length, body]);
}

/** The values in a stream of frames. */
export async function* readFrames<Value>(
  stream: AsyncIterable<Uint8Array>,
): AsyncGenerator<Value, undefined> {
  const bytes = new ByteReader(stream);
  while (true) {
    const length = await bytes.take(4);
    const body = length && await bytes.take(length.readUInt32BE());
    if (!body) return;
    yield deserialize(body);
  }
}

/** Reads a stream in pieces of chosen sizes. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Buffer = Buffer.alloc(0);

  constructor(stream: AsyncIterable<Uint8Array>) {
    this.#chunks = stream[Symbol.asyncIterator]();
  }

  /** Gives nothing if the stream ends first. */
  async take(size: number): Promise<Buffer | undefined> {
    const parts: Uint8Array[] = [this.#rest];
    for (let held = this.#rest.length; held < size;) {
      const { done, value } = await this.#chunks.next();
      if (done) return undefined;
      parts.push(value);
      held += value.length;
    }
    const all = parts.length > 1 ? Buffer.concat(parts) : this.#rest;
    this.#rest = all.subarray(size);
    return all.subarray(0, size);
  }
}
