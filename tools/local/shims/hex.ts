// Stands in for std/encoding/hex, whose old `encode` and `decode` go from bytes to bytes.
import { bytesOf, type Data } from "./bytes.ts";
import { decodeHex, encodeHex } from "./encoding.ts";

export {
  decodeHex,
  decodeHex as decodeString,
  encodeHex,
  encodeHex as encodeToString,
};

export const encode = (data: Data): Uint8Array =>
  new TextEncoder().encode(encodeHex(data));
export const decode = (data: Data): Uint8Array =>
  decodeHex(bytesOf(data).toString());
