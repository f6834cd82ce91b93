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
 * The key in each secret that is set, and null for one that is not written as
 * the scheme asks.
 */
export function keysOf(
  scheme: WebhookScheme,
  secrets: readonly string[],
): (Uint8Array | null)[] {
  const form = "fixed" in scheme ? "text" : scheme.key ?? "text";
  if (form === "text") return secrets.map((text) => Buffer.from(text));
  // Supabase Auth writes each secret as `v1,whsec_…`, and joins several with
  // `|`.
  return secrets
    .flatMap((text) => text.split("|").map(cleanSecret))
    .filter(Boolean)
    .map((text) => text.replace(/^(v1,)?(whsec_)?/, ""))
    .map((text) =>
      text && WELL_FORMED[form].test(text) ? Buffer.from(text, form) : null
    );
}
