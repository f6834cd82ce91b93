import type { Credentials } from "../http/credentials.ts";
import type { Key } from "../setup/configured_keys.ts";
import { Refusal } from "../http/refusals.ts";
import type { ApiKey, KeyKind, LogEvent, Rule } from "../types.ts";
import { sha256 } from "../lib/values.ts";

/** A key together with what one function's rules make of it. */
export interface RuledKey extends Key {
  readonly admitted: "always" | "with a user" | "never";
  /** What the handler sees. */
  readonly description: ApiKey;
  /** What the log sees. */
  readonly label: LogEvent["key"];
}

/**
 * Keys by fingerprint. Looking up a digest takes the same time among any number of keys, and its
 * timing says nothing about how much of a key a guess got right.
 */
export type Keyring = ReadonlyMap<string, RuledKey>;

/** Applies the rules to every key at set-up. */
export function createKeyring(
  keys: readonly Key[],
  rules: readonly Rule[],
): Keyring {
  return new Map(keys.map((key) => {
    const { kind, names, legacy, fingerprint } = key;
    const named = names.find((name) =>
      rules.some((rule) => namesKey(rule, kind, name))
    );
    const name = named ?? names[0];
    const always = named !== undefined || rules.includes(kind) ||
      rules.includes("anyone");
    return [fingerprint, {
      ...key,
      admitted: always
        ? "always"
        : rules.includes("user")
        ? "with a user"
        : "never",
      description: Object.freeze({ kind, name, legacy, fingerprint }),
      label: Object.freeze({ name, fingerprint }),
    }];
  }));
}

function namesKey(rule: Rule, kind: KeyKind, name: string): boolean {
  const full = `${kind}:${name}`;
  return rule.endsWith("*")
    ? full.startsWith(rule.slice(0, -1))
    : full === rule;
}

/** The configured key that the request presents, or null when it presents none. */
export function findKey(
  { apikey, token, isBearer }: Credentials,
  keyring: Keyring,
): RuledKey | Refusal | null {
  if (apikey) {
    return keyring.get(sha256(apikey)) ??
      new Refusal("invalid_api_key", { key: preview(apikey) });
  }
  if (!token || !isBearer) return null;
  const key = keyring.get(sha256(token));
  // Old webhooks and cron jobs send nothing but a legacy key as Bearer.
  if (key?.legacy) return key;
  if (!key && !token.startsWith("sb_")) return null;
  return new Refusal("key_in_authorization", {
    key: key?.label ?? preview(token),
  });
}

/** Supabase's advice is to log at most 6 random characters of a key. */
function preview(text: string): string {
  return `${/^(?:sb_publishable_|sb_secret_)?[\w-]{0,6}/.exec(text)}…`;
}

/** Refuses a secret key that has been where others can read it. */
export function checkExposure(
  request: Request,
  { inUrl }: Credentials,
  key: RuledKey,
  keyring: Keyring,
): Refusal | undefined {
  if (key.kind === "secret" && isBrowser(request.headers)) {
    return new Refusal("secret_key_in_browser");
  }
  for (const text of inUrl) {
    const exposed = keyring.get(sha256(text));
    if (exposed?.kind === "secret") {
      return new Refusal("secret_key_in_url", { key: exposed.label });
    }
  }
}

/** PowerShell and Apps Script also say `Mozilla/`, but name no rendering engine. */
function isBrowser(headers: Headers): boolean {
  const agent = headers.get("user-agent") ?? "";
  return headers.get("sec-fetch-site") !== null ||
    agent.includes("Mozilla/") && /AppleWebKit|Gecko|Trident/.test(agent);
}

/** The usable keys of a kind, best first: `default`, the other opaque ones by name, then legacy. */
export function byPreference(keys: readonly Key[], kind: KeyKind): Key[] {
  const rank = ({ legacy, names }: Key): string =>
    legacy ? "2" : names.includes("default") ? "0" : `1${names[0]}`;
  return keys
    .filter((key) => key.kind === kind && !key.refusal)
    .sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)));
}
