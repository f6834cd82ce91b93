import { base64url, createLocalJWKSet, type JWTVerifyGetKey } from "./deps.ts";
import { misconfigured, Refusal } from "./refusals.ts";
import type { KeyKind, Policy } from "./types.ts";
import { isRecord, parseJson, sha256, unverifiedClaims } from "./values.ts";

/** A configured key. */
export interface Key {
  readonly text: string;
  readonly kind: KeyKind;
  readonly names: [string, ...string[]];
  readonly legacy: boolean;
  readonly fingerprint: string;
  /** Set when the gateway does not know this key: what to send it, and what to mint tokens with. */
  readonly translation?: {
    readonly apikey: string;
    readonly secret: Uint8Array;
  };
  /** Set when the key is known but cannot be used. */
  readonly refusal?: Refusal;
}

/** Everything that the module reads from variables. */
export interface Environment {
  readonly url: string;
  readonly slug: string;
  readonly keys: readonly Key[];
  readonly signingKeys: JWTVerifyGetKey;
  readonly signingSecrets: readonly Uint8Array[];
  readonly jwtSecret: string;
  /** A sentence for each entry that is no key. */
  readonly ignored: readonly string[];
}

type Read = (variable: string) => string;

/** A variable that ends in `KEYS` holds several; one with a `fallback` names only unnamed keys. */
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

/** Parses the variables once. A fault is returned, so that each request can be told of it. */
export function readEnvironment(source: Policy["env"]): Environment | Refusal {
  const read: Read = (variable) =>
    clean(source ? source[variable] : processVariable(variable));
  try {
    const url = read("SUPABASE_URL").replace(/\/+$/, "");
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      return misconfigured(
        "SUPABASE_URL is missing, or is not an http(s) URL.",
      );
    }
    const jwtSecret = read("KEYGATE_JWT_SECRET");
    const slug = read("SUPABASE_FUNCTION_SLUG");
    return {
      url,
      slug,
      jwtSecret,
      ...readKeys(read, jwtSecret),
      ...readJwks(read),
    };
  } catch (error) {
    return error instanceof Refusal
      ? error
      : misconfigured("The environment cannot be read.");
  }
}

function processVariable(name: string): string | undefined {
  const runtime = globalThis as {
    Deno?: { env: { get(name: string): string | undefined } };
    process?: { env: Policy["env"] };
  };
  return runtime.Deno
    ? runtime.Deno.env.get(name)
    : runtime.process?.env?.[name];
}

/** Undoes pasting: spaces, line ends, a byte-order mark (all of which `trim` takes) and quotes. */
function clean(value: unknown): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (!/^["'`“‘][^]*["'`”’]$/.test(text)) return text;
  const unescaped = parseJson(text);
  return clean(typeof unescaped === "string" ? unescaped : text.slice(1, -1));
}

function readKeys(
  read: Read,
  jwtSecret: string,
): Pick<Environment, "keys" | "ignored"> {
  const found = new Map<string, Key>();
  const knownToGateway = new Set<string>();
  const ignored: string[] = [];
  for (const [variable, kind, fallback] of KEY_VARIABLES) {
    for (
      const [name, value] of entriesOf(
        variable,
        read(variable),
        fallback ?? "default",
      )
    ) {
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
    throw misconfigured(
      [
        "No key is set: see SUPABASE_PUBLISHABLE_KEYS and SUPABASE_SECRET_KEYS.",
        ...ignored,
      ].join(
        " ",
      ),
    );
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
    return anon
      ? {
        ...key,
        translation: {
          apikey: anon.text,
          secret: new TextEncoder().encode(jwtSecret),
        },
      }
      : {
        ...key,
        refusal: misconfigured(
          "KEYGATE_JWT_SECRET needs a legacy key in SUPABASE_ANON_KEY.",
        ),
      };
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

/** No placeholder may become a secret key, and no powerful key may pass for a publishable one. */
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

function readJwks(
  read: Read,
): Pick<Environment, "signingKeys" | "signingSecrets"> {
  try {
    const parsed: unknown = JSON.parse(read("SUPABASE_JWKS") || "null");
    const keys = (isRecord(parsed) ? parsed.keys : parsed) ?? [];
    if (!Array.isArray(keys)) throw new TypeError();
    return {
      signingKeys: createLocalJWKSet({ keys }),
      signingSecrets: keys.filter(({ kty, k }) => kty === "oct" && k).map((
        { k },
      ) => base64url.decode(k)),
    };
  } catch {
    throw misconfigured("SUPABASE_JWKS is not a JSON Web Key Set.");
  }
}
