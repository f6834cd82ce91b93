// Every package that the module uses, pinned once. jose's subpaths load faster than its index.
export { createClient } from "npm:@supabase/supabase-js@2.120.1";
export type { SupabaseClient } from "npm:@supabase/supabase-js@2.120.1";
export type {
  JSONWebKeySet,
  JWTPayload,
  JWTVerifyGetKey,
} from "npm:jose@6.3.1";
export * as base64url from "npm:jose@6.3.1/base64url";
export { decodeProtectedHeader } from "npm:jose@6.3.1/decode/protected_header";
export * as errors from "npm:jose@6.3.1/errors";
export { createLocalJWKSet } from "npm:jose@6.3.1/jwks/local";
export { createRemoteJWKSet, customFetch } from "npm:jose@6.3.1/jwks/remote";
export { decodeJwt } from "npm:jose@6.3.1/jwt/decode";
export { UnsecuredJWT } from "npm:jose@6.3.1/jwt/unsecured";
export { jwtVerify } from "npm:jose@6.3.1/jwt/verify";

/** Only `KEYGATE_JWT_SECRET` needs to sign, so other functions start without loading that code. */
export function loadSigner(): Promise<
  typeof import("npm:jose@6.3.1/jwt/sign")
> {
  return import("npm:jose@6.3.1/jwt/sign");
}
