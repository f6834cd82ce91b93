import { Buffer } from "node:buffer";
import { clean } from "../setup/variables.ts";
import type { WebhookScheme } from "./types.ts";

/**
 * What an unset variable leaves behind, as in `Bearer ${secret}`. Anybody could
 * guess it.
 */
const UNSET = /^(bearer\s*|(v1,)?whsec_)?(undefined|null)?$/i;
const WELL_FORMED = {
  base64: /^([\w+/-]{4})*([\w+/-]{2}(==)?|[\w+/-]{3}=?)?$/,
  hex: /^([\da-f]{2})+$/i,
};

/** A secret as it was meant, or an empty string if it is unset. */
export function cleanSecret(pasted: unknown): string {
  const text = clean(pasted);
  return UNSET.test(text) ? "" : text;
}

/**
 * The keys in one secret, and null for each that is not written as the scheme
 * asks.
 */
export function keysIn(
  secret: string,
  scheme: WebhookScheme,
): (Uint8Array | null)[] {
  if ("fixed" in scheme) return [Buffer.from(secret)];
  const isPublic = scheme.algorithm === "ed25519";
  const { key: form = isPublic ? "hex" : "text" } = scheme;
  if (form === "text") return [Buffer.from(secret)];
  // Supabase Auth writes each secret as `v1,whsec_…`, and joins several with
  // `|`.
  return secret.split("|").map(cleanSecret).filter(Boolean).map((pasted) => {
    const text = pasted.replace(/^(v1,)?(whsec_)?/, "");
    if (!text || !WELL_FORMED[form].test(text)) return null;
    const key = Buffer.from(text, form);
    return !isPublic || isPublicKey(key) ? key : null;
  });
}

/** Anybody can sign for the key of zeros, which is a likely placeholder. */
function isPublicKey(key: Uint8Array): boolean {
  return key.length === 32 && key.some(Boolean);
}
