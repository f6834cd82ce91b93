// Stands in for std/encoding. As there, text that is not of the encoding throws.
import { bytesOf, type Data } from "./bytes.ts";

export const encodeBase64 = (data: Data): string =>
  bytesOf(data).toString("base64");
export const encodeBase64Url = (data: Data): string =>
  bytesOf(data).toString("base64url");
export const encodeHex = (data: Data): string => bytesOf(data).toString("hex");

export const decodeBase64 = (text: string): Uint8Array =>
  Uint8Array.fromBase64(text);
export const decodeBase64Url = (text: string): Uint8Array =>
  Uint8Array.fromBase64(text, { alphabet: "base64url" });
export const decodeHex = (text: string): Uint8Array => Uint8Array.fromHex(text);
