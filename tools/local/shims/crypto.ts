// Stands in for std/crypto and the older std/hash.
import * as node from "node:crypto";
import { bytesOf, type Data } from "./bytes.ts";

export { createHash } from "node:crypto";

export function timingSafeEqual(a: Data, b: Data): boolean {
  const [left, right] = [bytesOf(a), bytesOf(b)];
  return left.length === right.length && node.timingSafeEqual(left, right);
}

export function toHashString(
  hash: Data,
  encoding: "hex" | "base64" = "hex",
): string {
  return bytesOf(hash).toString(encoding);
}

/** Knows more algorithms than Web Crypto, such as MD5. */
function digestSync(
  algorithm: string | { name: string },
  data: Data,
): ArrayBuffer {
  const name = typeof algorithm === "string" ? algorithm : algorithm.name;
  const hash = node.createHash(
    name.toLowerCase().replace(/^(sha|ripemd)-/, "$1"),
  );
  return new Uint8Array(hash.update(bytesOf(data)).digest()).buffer;
}

function extend<Base extends object>(base: Base, more: object): Base {
  return new Proxy(base, {
    get(_, name): unknown {
      const value = Reflect.get(name in more ? more : base, name);
      return typeof value === "function" ? value.bind(base) : value;
    },
  });
}

export const crypto: Crypto = extend(globalThis.crypto, {
  subtle: extend(globalThis.crypto.subtle, {
    digest: (...args: Parameters<typeof digestSync>) =>
      Promise.try(digestSync, ...args),
    digestSync,
    timingSafeEqual,
  }),
});
