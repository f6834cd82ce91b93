import { sha256, unverifiedClaims } from "../../shared/lib/values.ts";

/** Something in a text that gives a way past RLS. */
export interface Secret {
  readonly kind: "secret key" | "service_role JWT" | "private signing key";
  readonly index: number;
  /** What may be shown of it. */
  readonly shown: string | undefined;
}

/** No secret that `findSecrets` knows is longer, with the text around it that counts. */
export const LONGEST_SECRET = 8192;

const KEY = /sb_secret_[\w-]{31,}|eyJ[\w-]{8,512}\.eyJ[\w-]+\.[\w-]{20,}/g;

// A JWK may be JSON, JSON inside a string, or an object in code or YAML.
const QUOTE = `\\\\{0,7}["']{0,2}`;
const IS = `${QUOTE}(?:\\s|\\\\n){0,40}[:=](?:\\s|\\\\n){0,40}${QUOTE}`;
const PRIVATE_PART = new RegExp(`\\b([dk])(${IS})([\\w-]{43,})`, "g");
const KEY_TYPES: Record<string, RegExp> = {
  d: new RegExp(`\\bkty${IS}(EC|RSA|OKP)\\b`),
  k: new RegExp(`\\bkty${IS}oct\\b`),
};

/**
 * The SHA-256 of what every local stack has: its secret key, its signing key
 * and its JWT secret.
 */
const PUBLISHED = [
  "c85debb55f2f204d868cc1552c42faa143b4c675f61363ab040dd50b5b5304cd",
  "68a3c0689dd52919680c1d3f4a606714b44e2c0c75287fcbfec9908af6ad8b40",
  "18a988213571f67845489173c34bd78223464f4a12197e7dbb86e89df8441a5c",
];

const PLACEHOLDER =
  /x{10}|X{10}|(?:^|[_-])(?:your|YOUR|example|EXAMPLE|placeholder|PLACEHOLDER|replace|REPLACE)[_-]/;

/**
 * Cuts each key or JWT in a text down to its prefix and at most 6 random
 * characters, and hides a JWK's private part.
 */
export function maskKeys(text: string): string {
  return text
    .replace(KEY, (key) => `${key.slice(0, key.startsWith("sb_") ? 16 : 6)}…`)
    .replace(PRIVATE_PART, "$1$2…");
}

/** The secrets in a text, but for placeholders and those that Supabase publishes. */
export function* findSecrets(text: string): Generator<Secret> {
  const isReal = (value: string): boolean =>
    !PLACEHOLDER.test(value) && !PUBLISHED.includes(sha256(value));
  // A plain search is many times faster than the pattern, and most text has neither.
  const likely = text.includes("sb_secret_") || text.includes(".eyJ");
  for (const { 0: key, index } of likely ? text.matchAll(KEY) : []) {
    if (!isReal(key)) continue;
    const claims = unverifiedClaims(key);
    if (key.startsWith("sb_")) {
      yield { kind: "secret key", index, shown: maskKeys(key) };
    } else if (
      claims?.role === "service_role" && claims.iss !== "supabase-demo"
    ) {
      yield { kind: "service_role JWT", index, shown: maskKeys(key) };
    }
  }
  if (!text.includes("kty")) return;
  for (const { 1: name, 3: value, index } of text.matchAll(PRIVATE_PART)) {
    const reach = LONGEST_SECRET / 2;
    const before = text.slice(Math.max(0, index - reach), index);
    const after = text.slice(index, index + reach);
    const object = before.slice(before.lastIndexOf("{") + 1) +
      after.split("}", 1)[0];
    if (KEY_TYPES[name].test(object) && isReal(value)) {
      yield { kind: "private signing key", index, shown: undefined };
    }
  }
}
