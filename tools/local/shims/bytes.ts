import { Buffer } from "node:buffer";

/** What Deno's libraries take as data. Text is UTF-8. */
export type Data = string | ArrayBuffer | ArrayBufferView;

export function bytesOf(data: Data): Buffer {
  if (typeof data === "string") return Buffer.from(data);
  return ArrayBuffer.isView(data)
    ? Buffer.from(data.buffer, data.byteOffset, data.byteLength)
    : Buffer.from(data);
}
