import { misconfigured, Refusal } from "../http/refusals.ts";
import {
  isRecord,
  parseJson,
  sha256,
  unverifiedClaims,
} from "../lib/values.ts";
import { MintedToken } from "../lib/minted_token.ts";
import type { KeyKind } from "../types.ts";
import { clean, type Read } from "./variables.ts";

/** A configured key. */
export interface Key {
  readonly text: string;
  readonly kind: KeyKind;
  readonly names: [string, ...string[]];
  readonly legacy: boolean;
  readonly fingerprint: string;
  /**
   * Set when the gateway does not know this key: the key and the role's token
   * to send it instead.
   */
  readonly translation?: {
    readonly apikey: string;
    readonly token: MintedToken;
  };
  /** Set when the key is known but cannot be used. */
  readonly refusal?: Refusal;
}

/** The Postgres role of a key with no user. */
export const KEY_ROLES: Record<KeyKind, string> = {
  publishable: "anon",
  secret: "service_role",
};

const MINTED_SECONDS = 300;

/**
 * A variable that ends in `KEYS` holds several; one with a `fallback` names
 * only unnamed keys.
 */
const KEY_VARIABLES: [variable: string, kind: KeyKind, fallback?: string][] = [
  ["SUPABASE_PUBLISHABLE_KEYS", "publishable"],
  ["SUPABASE_SECRET_KEYS", "secret"],
  ["SUPABASE_PUBLISHABLE_KEY", "publishable"],
  ["SUPABASE_SECRET_KEY", "secret"],
  ["KEYGATE_PUBLISHABLE_KEYS", "publishable"],
  ["KEYGATE_SECRET_KEYS", "secret"],
  ["SUPABASE_ANON_KEY", "publishable", "anon"],
  ["SUPABASE_SERVICE_ROLE_KEY", "secret", "service_role"],
];

/** The keys in the variables, and a sentence for each entry that is no key. */
export function readKeys(
  read: Read,
  jwtSecret: string,
): { keys: Key[]; ignored: string[] } {
  const found = new Map<string, Key>();
  const knownToGateway = new Set<string>();
  const ignored: string[] = [];
  for (const [variable, kind, fallback] of KEY_VARIABLES) {
    const entries = entriesOf(variable, read(variable), fallback ?? "default");
    for (const [name, value] of entries) {
      const text = clean(value);
      if (!isKey(text, kind)) {
        const empty = text === "" &&
          (value === null || typeof value === "string");
        if (!empty) {
          ignored.push(`An entry of ${variable} is not a ${kind} key.`);
        }
        continue;
      }
      const legacy = unverifiedClaims(text) !== undefined;
      if (legacy || variable.startsWith("SUPABASE_")) knownToGateway.add(text);
      const earlier = found.get(text);
      if (!earlier) {
        found.set(text, {
          text,
          kind,
          names: [name],
          legacy,
          fingerprint: sha256(text),
        });
      } else if (!fallback) earlier.names.push(name);
    }
  }
  if (found.size === 0) {
    const message =
      "No key is set: see SUPABASE_PUBLISHABLE_KEYS and SUPABASE_SECRET_KEYS.";
    throw misconfigured([message, ...ignored].join(" "));
  }

  const legacyOn = readSwitch(read, "KEYGATE_LEGACY_KEYS");
  const anon = [...found.values()].find((key) =>
    key.legacy && key.kind === "publishable"
  );
  const keys = [...found.values()].map((key): Key => {
    if (key.legacy && !legacyOn) {
      return { ...key, refusal: new Refusal("legacy_key_disabled") };
    }
    if (!jwtSecret || knownToGateway.has(key.text)) return key;
    if (!anon) {
      const message =
        "KEYGATE_JWT_SECRET needs a legacy key in SUPABASE_ANON_KEY.";
      return { ...key, refusal: misconfigured(message) };
    }
    const claims = { role: KEY_ROLES[key.kind], iss: "keygate" };
    const secret = new TextEncoder().encode(jwtSecret);
    const token = new MintedToken(claims, secret, MINTED_SECONDS);
    return { ...key, translation: { apikey: anon.text, token } };
  });
  return { keys, ignored };
}

function entriesOf(
  variable: string,
  text: string,
  name: string,
): [string, unknown][] {
  if (!variable.endsWith("KEYS") || !/[{}[\]"]/.test(text)) {
    return [[name, text]];
  }
  const parsed = parseJson(text);
  if (!isRecord(parsed)) {
    throw misconfigured(`${variable} is not a JSON object of names to keys.`);
  }
  return Object.entries(parsed);
}

/**
 * No placeholder may become a secret key, and no powerful key may pass for a
 * publishable one.
 */
function isKey(text: string, kind: KeyKind): boolean {
  // Anything else could not travel in a header.
  if (!/^[ -~]{20,}$/.test(text)) return false;
  const role = unverifiedClaims(text)?.role;
  return kind === "secret"
    ? role === "service_role" || /^sb_secret_[\w-]{31,}$/.test(text)
    : (role ?? "anon") === "anon" && !text.includes("sb_secret_");
}

function readSwitch(read: Read, variable: string): boolean {
  const value = read(variable);
  if (/^(on|true|1|yes|)$/i.test(value)) return true;
  if (/^(off|false|0|no)$/i.test(value)) return false;
  throw misconfigured(`${variable} must be on or off.`);
}
