import { bearerOf } from "./mod.ts";
import { kindOf, type ProjectKeys, verifiedClaims } from "./keys.ts";

/**
 * What the platform answers in the place of a function that has `verify_jwt`
 * on, if it stops the call. It lets through any JWT that the project signed,
 * the public `anon` key too, with or without `apikey`. Current gateways also
 * let through an opaque `apikey` that comes alone or is repeated as Bearer.
 */
export async function verifyJwtRefusal(
  keys: ProjectKeys,
  headers: Headers,
): Promise<Response | undefined> {
  const bearer = bearerOf({ headers });
  const apikey = headers.get("apikey") ?? "";
  const passes = bearer && bearer !== apikey || !apikey.startsWith("sb_")
    ? await verifiedClaims(keys, bearer)
    : kindOf(keys, apikey);
  if (passes) return undefined;
  const [code, message] = bearer
    ? ["UNAUTHORIZED_INVALID_JWT_FORMAT", "Invalid JWT"]
    : ["UNAUTHORIZED_NO_AUTH_HEADER", "Missing authorization header"];
  return Response.json({ code, message }, {
    status: 401,
    headers: { "sb-error-code": code },
  });
}
