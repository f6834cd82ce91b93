import type { Credentials } from "../http/credentials.ts";
import { Refusal } from "../http/refusals.ts";
import type { Keyring } from "../keys/keyring.ts";
import { legacyRole } from "../keys/presented_key.ts";
import { unverifiedClaims } from "../lib/values.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { Token } from "./token_claims.ts";

/**
 * Says what `Authorization` is: nothing to act on (null), a token that must
 * verify as a user, or a reason to refuse. `isOpen` is for an `"anyone"`
 * function, whose handler may have a scheme of its own.
 */
export function readAuthorization(
  { token, tokenDigest, isBearer }: Credentials,
  key: Key | null,
  keyring: Keyring,
  isOpen: boolean,
): Token | Refusal | null {
  if (token === null || token === key?.text) return null;
  // A server that relays a signed-out client's header must not end up as
  // service_role, so nothing is overlooked beside a secret key.
  const isPublic = key?.kind !== "secret";
  if (token === "") return isPublic ? null : new Refusal("invalid_token");

  const says = unverifiedClaims(token);
  if (key) {
    const other = keyring.get(tokenDigest);
    if (other?.legacy && other.kind === key.kind) return null;
    if (legacyRole(says) === "anon" && isPublic) return null;
    if (other || token.startsWith("sb_") || legacyRole(says)) {
      return new Refusal("conflicting_keys");
    }
    if (isOpen && isPublic && !says) return null;
  } else if (isOpen && !(isBearer && says?.sub !== undefined)) return null;
  return says && isBearer
    ? { text: token, digest: tokenDigest, says }
    : new Refusal("invalid_token");
}
