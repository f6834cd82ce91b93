import {
  base64url,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
  UnsecuredJWT,
} from "../lib/deps.ts";
import type { User } from "../types.ts";

/** Seconds, as in PostgREST: a token that passes here must pass there. */
const clockTolerance = 30;
const UNSIGNED_HEADER = base64url.encode('{"alg":"none"}');

/** Checks a token's signature and claims, or throws. */
export async function verifyClaims(
  text: string,
  keys: JWTVerifyGetKey,
  algorithms: string[],
  audience: string | string[] | undefined,
): Promise<User> {
  const { payload } = await jwtVerify(text, keys, {
    algorithms,
    audience,
    clockTolerance,
  });
  return toUser(text, payload);
}

/** Checks the claims alone, or throws. Auth must then vouch for the signature. */
export function readClaims(text: string, audience: string): User {
  const unsigned = `${UNSIGNED_HEADER}.${text.split(".")[1]}.`;
  return toUser(
    text,
    UnsecuredJWT.decode(unsigned, { audience, clockTolerance }).payload,
  );
}

function toUser(text: string, payload: JWTPayload): User {
  const { sub, role, exp } = payload;
  // The token goes on in a header, and a base64 decoder would overlook spaces and line ends in it.
  const isCompact = /^[\w-]+\.[\w-]+\.[\w-]+$/.test(text);
  // An OpenID Connect ID token has the same signer and `sub`, but no `role`.
  if (!isCompact || !isFilled(sub) || !isFilled(role) || exp === undefined) {
    throw new TypeError("Not a user's access token.");
  }
  return deepFreeze({ id: sub, claims: { ...payload, sub, role, exp } });
}

function isFilled(claim: unknown): claim is string {
  return typeof claim === "string" && claim !== "";
}

/** A user is remembered between requests, so no handler may alter one. */
function deepFreeze<T>(value: T): T {
  if (typeof value === "object" && value !== null) {
    Object.values(value).forEach(deepFreeze);
  }
  return Object.freeze(value);
}
