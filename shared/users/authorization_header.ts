import type { Credentials } from "../http/credentials.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { Keyring } from "../keys/keyring.ts";
import { Refusal } from "../http/refusals.ts";
import type { Tokens, Verdict } from "./token_verifier.ts";
import { sha256, unverifiedClaims } from "../lib/values.ts";

/**
 * Decides what `Authorization` is: a harmless echo of the key (null), a user, or a reason to refuse.
 * A bad token never falls back to the key's own role.
 */
export function checkBearer(
  { token, isBearer }: Credentials,
  key: Key,
  keyring: Keyring,
  tokens: Tokens,
  arrivedAt: number,
): Verdict | null | Promise<Verdict> {
  if (token === null || token === key.text) return null;
  // A server that relays a signed-out client's header must not end up as service_role, so the
  // signs of being signed out are ignored beside a publishable key only.
  const mayBeSignedOut = key.kind === "publishable";
  if (token === "") return mayBeSignedOut ? null : new Refusal("invalid_token");

  const digest = sha256(token);
  const other = keyring.get(digest);
  if (other?.legacy && other.kind === key.kind) return null;
  if (other || token.startsWith("sb_")) return new Refusal("conflicting_keys");

  const remembered = isBearer && tokens.remembered(digest);
  if (remembered) return remembered;

  const claims = unverifiedClaims(token);
  const keyRole = claims?.sub === undefined ? claims?.role : undefined;
  if (keyRole === "anon" && mayBeSignedOut) return null;
  if (keyRole === "anon" || keyRole === "service_role") {
    return new Refusal("conflicting_keys");
  }
  if (!claims || !isBearer) return new Refusal("invalid_token");
  return tokens.verify(
    { text: token, digest, issuer: claims.iss },
    key,
    arrivedAt,
  );
}
