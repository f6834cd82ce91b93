import {
  base64url,
  createLocalJWKSet,
  type JWTVerifyGetKey,
} from "../lib/deps.ts";
import { misconfigured, Refusal } from "../http/refusals.ts";
import type { Policy } from "../types.ts";
import { isRecord } from "../lib/values.ts";
import { type Key, readKeys } from "./configured_keys.ts";
import { type Read, readerOf } from "./variables.ts";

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

/** Parses the variables once. A fault is returned, so that each request can be told of it. */
export function readEnvironment(source: Policy["env"]): Environment | Refusal {
  const read = readerOf(source);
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
