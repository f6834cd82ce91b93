import { Buffer } from "node:buffer";

/** A message of Postgres's protocol: a letter for its type, and its bytes after the length. */
export interface Message {
  readonly type: string;
  readonly body: Buffer;
}

/**
 * A message whose body is these parts. A string is ended by a zero byte, and a
 * number takes four.
 */
export function message(
  type: string,
  ...parts: (string | number | Buffer)[]
): Message {
  const body = Buffer.concat(
    parts.map((part) =>
      typeof part === "string"
        ? Buffer.from(`${part}\0`)
        : typeof part === "number"
        ? int32(part)
        : part
    ),
  );
  return { type, body };
}

/** The error that ends a connection. */
export function fatal(code: string, text: string): Message {
  return message("E", "SFATAL", "VFATAL", `C${code}`, `M${text}`, "");
}

/** The first strings in a body. */
export function strings(body: Buffer, count: number): string[] {
  return body.toString().split("\0", count);
}

export function encode(messages: readonly Message[]): Buffer {
  return Buffer.concat(
    messages.flatMap((
      { type, body },
    ) => [Buffer.from(type), int32(body.length + 4), body]),
  );
}

export function decode(bytes: Uint8Array): Message[] {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const messages: Message[] = [];
  for (let place = 0; place < buffer.length;) {
    const end = place + 1 + buffer.readUInt32BE(place + 1);
    messages.push({
      type: String.fromCharCode(buffer[place]),
      body: buffer.subarray(place + 5, end),
    });
    place = end;
  }
  return messages;
}

function int32(value: number): Buffer {
  const buffer = Buffer.alloc(4);
  buffer.writeInt32BE(value);
  return buffer;
}
