import { misconfigured, type Refusal } from "../http/refusals.ts";
import type { JWK } from "../lib/deps.ts";
import type { Signer } from "../lib/minted_token.ts";
import { isRecord, parseJson } from "../lib/values.ts";
import type { Environment } from "../setup/environment.ts";

/** By curve, or else by type, for a key that names no algorithm. */
const ALGORITHMS = new Map<unknown, string>([
  ["P-256", "ES256"],
  ["Ed25519", "EdDSA"],
  ["RSA", "RS256"],
  ["oct", "HS256"],
]);

/** What `supabase` says when the signing key cannot sign. */
export const BROKEN_KEY: Refusal = misconfigured(
  "KEYGATE_SIGNING_KEY is not one private JSON Web Key, as `supabase gen signing-key` prints it.",
);
const NO_KEY = misconfigured(
  "An app key's `supabase` needs KEYGATE_SIGNING_KEY or KEYGATE_JWT_SECRET. sql.ts needs neither.",
);

/**
 * What signs the tokens that are minted for keys' owners, or why nothing can.
 */
export function readSigner(
  { read, jwtSecret }: Environment,
  hide: (secret: string) => void,
): Signer | Refusal {
  const text = read("KEYGATE_SIGNING_KEY");
  if (!text) return jwtSecret ? new TextEncoder().encode(jwtSecret) : NO_KEY;
  // By their look and not by name, so that those of a broken key are hidden
  // too.
  for (const [part] of text.matchAll(/[\w+/-]{20,}/g)) hide(part);

  // A shell or a dashboard may have kept the backslashes of a quoted value.
  const parsed = parseJson(text) ?? parseJson(text.replaceAll('\\"', '"'));
  // The CLI's file of signing keys is a list.
  const keys = [isRecord(parsed) ? parsed.keys ?? parsed : parsed].flat()
    .filter(isRecord).filter((key) => key.d ?? key.k);
  if (keys.length !== 1) return BROKEN_KEY;
  // The CLI writes `key_ops: ["sign", "verify"]`, which Web Crypto refuses in a
  // private key.
  const { key_ops: _ops, ...key } = keys[0];
  const alg = key.alg ?? ALGORITHMS.get(key.crv ?? key.kty);
  return { ...key, alg } as JWK;
}
