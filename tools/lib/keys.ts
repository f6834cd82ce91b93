import { createHash, randomBytes } from "node:crypto";
import type { KeyKind } from "../../shared/mod.ts";

/**
 * A key in Supabase's format: a prefix, 22 random characters and 8 of checksum,
 * which nothing checks.
 */
export function newKey(kind: KeyKind): string {
  const start = `sb_${kind}_${
    randomBytes(17).toString("base64url").slice(0, 22)
  }`;
  return `${start}_${
    createHash("sha256").update(start).digest("base64url").slice(0, 8)
  }`;
}
