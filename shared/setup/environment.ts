import { misconfigured, Refusal } from "../http/refusals.ts";
import { base64url, type JWK } from "../lib/deps.ts";
import { isRecord } from "../lib/values.ts";
import type { Policy } from "../types.ts";
import { type Key, readKeys } from "./configured_keys.ts";
import { type Read, readerOf } from "./variables.ts";

/** Everything that the module reads from variables. */
export interface Environment {
  /** With no slash at its end. */
  readonly url: string;
  readonly slug: string;
  readonly keys: readonly Key[];
  /** What `SUPABASE_JWKS` lists, and the HS256 secrets among that. */
  readonly jwks: { readonly keys: JWK[]; readonly secrets: Uint8Array[] };
  readonly jwtSecret: string;
  /** A sentence for each entry that is of no use. */
  readonly ignored: readonly string[];
  /** For the variables of the optional entry points. */
  readonly read: Read;
}

/**
 * Parses the variables once. A fault is returned, so that each request can be
 * told of it.
 */
export function readEnvironment(source: Policy["env"]): Environment | Refusal {
  const read = readerOf(source);
  try {
    const address = read("SUPABASE_URL");
    if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
      return misconfigured(
        "SUPABASE_URL is missing, or is not an http(s) URL.",
      );
    }
    const jwtSecret = read("KEYGATE_JWT_SECRET");
    const { keys, ignored } = readKeys(read, jwtSecret);
    const jwks = parseJwks(read("SUPABASE_JWKS"));
    // The project publishes the same keys, so a broken copy need stop nobody.
    if (!jwks) ignored.push("SUPABASE_JWKS is not a JSON Web Key Set.");
    return {
      url: new URL(address).href.replace(/\/+$/, ""),
      slug: read("SUPABASE_FUNCTION_SLUG"),
      keys,
      jwks: jwks ?? { keys: [], secrets: [] },
      jwtSecret,
      ignored,
      read,
    };
  } catch (error) {
    return error instanceof Refusal
      ? error
      : misconfigured("The environment cannot be read.");
  }
}

function parseJwks(text: string): Environment["jwks"] | undefined {
  try {
    const parsed: unknown = JSON.parse(text || "[]");
    const keys = (isRecord(parsed) ? parsed.keys : parsed ?? []) as JWK[];
    if (!Array.isArray(keys) || !keys.every((key) => isRecord(key))) {
      return undefined;
    }
    const secrets = keys.flatMap(({ kty, k }) =>
      kty === "oct" && k ? [base64url.decode(k)] : []
    );
    return { keys, secrets };
  } catch {
    return undefined;
  }
}
