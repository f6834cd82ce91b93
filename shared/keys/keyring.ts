import type { Key } from "../setup/configured_keys.ts";
import type { ApiKey, KeyKind, LogEvent, Rule } from "../types.ts";

/** A key together with what one function's rules make of it. */
export interface RuledKey extends Key {
  readonly admitted: "always" | "with a user" | "never";
  /** What the handler sees. */
  readonly description: ApiKey;
  /** What the log sees. */
  readonly label: LogEvent["key"];
}

/**
 * Keys by fingerprint. Looking up a digest takes the same time among any number
 * of keys, and its timing says nothing about how much of a key a guess got
 * right.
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

/**
 * The usable keys of a kind, best first: `default`, the other opaque ones by
 * name, then legacy.
 */
export function byPreference(keys: readonly Key[], kind: KeyKind): Key[] {
  const rank = ({ legacy, names }: Key): string =>
    legacy ? "2" : names.includes("default") ? "0" : `1${names[0]}`;
  return keys
    .filter((key) => key.kind === kind && !key.refusal)
    .sort((a, b) => Number(rank(a) > rank(b)) - Number(rank(a) < rank(b)));
}
