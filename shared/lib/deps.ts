// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
// The parts of jose that every function needs. Its subpaths load faster than
// its index.
export type { JWK, JWTPayload } from "npm:jose@6.3.1";
export * as base64url from "npm:jose@6.3.1/base64url";
export { decodeJwt } from "npm:jose@6.3.1/jwt/decode";

/** Few functions sign anything, so the others start without that code. */
export function loadSigner(): Promise<
  typeof import("npm:jose@6.3.1/jwt/sign")
> {
  return import("npm:jose@6.3.1/jwt/sign");
}
