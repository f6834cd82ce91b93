// A key is a prefix, an underscore, 160 random bits and a 32-bit checksum, the
// last two in hex.
import { randomBytes } from "node:crypto";
import { sha256 } from "../lib/values.ts";

const RANDOM_BYTES = 20;
const CHECKSUM = 8;
/** How many random characters a listing shows. */
const SHOWN = 4;

/** `sb_` is how Supabase's gateway and clients know the project's own keys. */
export const PREFIX = /^(?!sb(_|$))[a-z][\w-]{0,31}$/i;
/**
 * Looser than a key, so that a mistyped one is refused as one. No JWT fits,
 * since those have dots.
 */
const SHAPE = /^(?!sb_)[a-z][\w-]{0,31}_[\da-z]{44,52}$/i;

/** A new key, and what Postgres may know of it. */
export function generateKey(
  prefix: string,
): { key: string; digest: string; start: string } {
  const head = `${prefix}_`;
  const body = head + randomBytes(RANDOM_BYTES).toString("hex");
  const key = body + checksumOf(body);
  return { key, digest: sha256(key), start: key.slice(0, head.length + SHOWN) };
}

/** The prefix of the key whose first characters these are. */
export function prefixOf(start: string): string {
  return start.slice(0, -SHOWN - 1);
}

/** Whether the text is meant as an app key. */
export function hasKeyShape(text: string): boolean {
  return SHAPE.test(text);
}

/**
 * The checksum proves nothing. It only spares Postgres the junk and the typos.
 */
export function isWellFormed(text: string): boolean {
  return hasKeyShape(text) &&
    text.endsWith(checksumOf(text.slice(0, -CHECKSUM)));
}

function checksumOf(body: string): string {
  return sha256(body).slice(0, CHECKSUM);
}
