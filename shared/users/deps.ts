// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
// The parts of jose that verify. A worker loads them with its first token.
export type { JWTVerifyGetKey } from "npm:jose@6.3.1";
export { decodeProtectedHeader } from "npm:jose@6.3.1/decode/protected_header";
export * as errors from "npm:jose@6.3.1/errors";
export { createLocalJWKSet } from "npm:jose@6.3.1/jwks/local";
export { UnsecuredJWT } from "npm:jose@6.3.1/jwt/unsecured";
export { jwtVerify } from "npm:jose@6.3.1/jwt/verify";
