import type { Credentials } from "../http/credentials.ts";
import { Refusal } from "../http/refusals.ts";
import type { JWTPayload } from "../lib/deps.ts";
import { sha256, unverifiedClaims } from "../lib/values.ts";
import type { Keyring, RuledKey } from "./keyring.ts";

/**
 * The configured key that the request presents, or null when it presents none.
 */
export function findKey(
  { apikey, token, tokenDigest, isBearer }: Credentials,
  keyring: Keyring,
): RuledKey | Refusal | null {
  if (apikey) {
    return keyring.get(apikey === token ? tokenDigest : sha256(apikey)) ??
      new Refusal("invalid_api_key", { key: preview(apikey) });
  }
  if (!token || !isBearer) return null;
  const key = keyring.get(tokenDigest);
  // Old webhooks and cron jobs send nothing but a legacy key as Bearer.
  if (key?.legacy) return key;
  if (key || token.startsWith("sb_")) {
    return new Refusal("key_in_authorization", {
      key: key?.label ?? preview(token),
    });
  }
  return legacyRole(unverifiedClaims(token))
    ? new Refusal("invalid_api_key", { key: preview(token) })
    : null;
}

/** The role of a JWT that has the shape of a legacy key. */
export function legacyRole(
  claims: JWTPayload | undefined,
): "anon" | "service_role" | undefined {
  const role = claims?.sub === undefined ? claims?.role : undefined;
  return role === "anon" || role === "service_role" ? role : undefined;
}

/** Supabase's advice is to log at most 6 random characters of a key. */
function preview(text: string): string {
  return `${/^(?:sb_publishable_|sb_secret_)?[\w-]{0,6}/.exec(text)}…`;
}
