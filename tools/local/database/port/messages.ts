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

/** An error that leaves the connection open. */
export function failure(code: string, text: string): Message {
  return message("E", "SERROR", "VERROR", `C${code}`, `M${text}`, "");
}

/** The SQLSTATE of the error among some answers, if there is one. */
export function codeIn(answers: readonly Message[]): string | undefined {
  const error = answers.find(({ type }) => type === "E");
  return error &&
    strings(error.body, Infinity).find((field) => field.startsWith("C"))?.slice(
      1,
    );
}

/** What follows the first strings in a body. */
export function after(body: Buffer, count: number): Buffer {
  return count === 0
    ? body
    : after(body.subarray(body.indexOf(0) + 1), count - 1);
}

/** The values in what follows the names of a Bind. A binary number or UUID is spelt out. */
export function boundValues(body: Buffer): (string | null)[] {
  const formats = body.readUInt16BE();
  let place = 4 + 2 * formats;
  return Array.from({ length: body.readUInt16BE(place - 2) }, (_, index) => {
    const size = body.readInt32BE(place);
    const bytes = body.subarray(place + 4, place += 4 + Math.max(0, size));
    if (size < 0) return null;
    if (
      formats === 0 ||
      body.readUInt16BE(formats === 1 ? 2 : 2 + 2 * index) === 0
    ) return bytes.toString();
    return size === 16
      ? bytes.toString("hex").replace(
        /(.{8})(.{4})(.{4})(.{4})/,
        "$1-$2-$3-$4-",
      )
      : size === 8
      ? String(bytes.readBigInt64BE())
      : size === 2 || size === 4
      ? String(bytes.readIntBE(0, size))
      : bytes.toString();
  });
}

/** The first strings in a body. */
export function strings(body: Buffer, count: number): string[] {
  return body.toString().split("\0").slice(0, count);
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
