import { base64url, type JWTPayload } from "../lib/deps.ts";
import { deepFreeze } from "../lib/values.ts";
import type { User } from "../types.ts";
import { jwtVerify, type JWTVerifyGetKey, UnsecuredJWT } from "./deps.ts";

/** A token still to be verified. */
export interface Token {
  readonly text: string;
  readonly digest: string;
  /** What it says of itself. */
  readonly says: JWTPayload;
}

/** The `aud` values admitted, or undefined for any. */
export type Audience = string[] | undefined;

const UNSIGNED_HEADER = base64url.encode('{"alg":"none"}');

/** Checks a token's signature and claims, or throws. */
export async function verifyClaims(
  token: Token,
  keys: JWTVerifyGetKey,
  algorithms: string[],
  audience: Audience,
): Promise<User> {
  const { payload } = await jwtVerify(token.text, keys, {
    algorithms,
    ...demands(token, audience),
  });
  return toUser(token, payload);
}

/**
 * Checks the claims alone, or throws. Auth must then vouch for the signature.
 */
export function readClaims(token: Token, audience: Audience): User {
  const unsigned = `${UNSIGNED_HEADER}.${token.text.split(".")[1]}.`;
  return toUser(
    token,
    UnsecuredJWT.decode(unsigned, demands(token, audience)).payload,
  );
}

/** As in PostgREST: a token that passes here must pass there. */
function demands({ says }: Token, audience: Audience): object {
  // jose refuses an `iat` in the future only when it is given an age limit.
  const maxTokenAge = says.iat === undefined
    ? undefined
    : Number.MAX_SAFE_INTEGER;
  return { audience, clockTolerance: 30, maxTokenAge };
}

function toUser({ text }: Token, payload: JWTPayload): User {
  const { sub, role, exp } = payload;
  // The token goes on in a header, and a base64 decoder would overlook spaces
  // and line ends in it.
  const isCompact = /^[\w-]+\.[\w-]+\.[\w-]+$/.test(text);
  // An OpenID Connect ID token has the same signer and `sub`, but no `role`. A
  // token minted for an app key would shed that key's scopes by passing as its
  // owner.
  if (
    !isCompact || !isFilled(sub) || !isFilled(role) || exp === undefined ||
    "app_key" in payload
  ) {
    throw new TypeError("Not a user's access token.");
  }
  return deepFreeze({ id: sub, claims: { ...payload, sub, role, exp } });
}

function isFilled(claim: unknown): claim is string {
  return typeof claim === "string" && claim !== "";
}
