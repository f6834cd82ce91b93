// Stands in for std/encoding/base64.
export * from "./encoding.ts";
export { decodeBase64 as decode, encodeBase64 as encode } from "./encoding.ts";
