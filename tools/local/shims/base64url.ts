// Stands in for std/encoding/base64url.
export * from "./encoding.ts";
export {
  decodeBase64Url as decode,
  encodeBase64Url as encode,
} from "./encoding.ts";
