// Stands in for x/hmac.
import { Buffer } from "node:buffer";
import { createHmac } from "node:crypto";

export function hmac(
  hash: string,
  key: string | Uint8Array,
  message: string | Uint8Array,
  inputEncoding: "utf8" | "hex" | "base64" = "utf8",
  outputEncoding?: "hex" | "base64",
): string | Uint8Array {
  const read = (data: string | Uint8Array): Uint8Array =>
    typeof data === "string" ? Buffer.from(data, inputEncoding) : data;
  const digest = createHmac(hash, read(key)).update(read(message)).digest();
  return outputEncoding ? digest.toString(outputEncoding) : digest;
}
