// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
// jose, pinned once. Its subpaths load faster than its index.
export type { JWK, JWTPayload, JWTVerifyGetKey } from "npm:jose@6.3.1";
export * as base64url from "npm:jose@6.3.1/base64url";
export { decodeProtectedHeader } from "npm:jose@6.3.1/decode/protected_header";
export * as errors from "npm:jose@6.3.1/errors";
export { createLocalJWKSet } from "npm:jose@6.3.1/jwks/local";
export { decodeJwt } from "npm:jose@6.3.1/jwt/decode";
export { UnsecuredJWT } from "npm:jose@6.3.1/jwt/unsecured";
export { jwtVerify } from "npm:jose@6.3.1/jwt/verify";

/** Few functions sign anything, so the others start without that code. */
export function loadSigner(): Promise<
  typeof import("npm:jose@6.3.1/jwt/sign")
> {
  return import("npm:jose@6.3.1/jwt/sign");
}
