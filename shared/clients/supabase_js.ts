import { createClient, loadSigner, type SupabaseClient } from "../lib/deps.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { KeyKind } from "../types.ts";

/** The Postgres role of a key with no user. */
export const KEY_ROLES: Record<KeyKind, string> = {
  publishable: "anon",
  secret: "service_role",
};

const MINTED_SECONDS = 300;

/** A client that runs as the user whose token is given, and otherwise as the key's role. */
export function clientFor(
  url: string,
  key: Key,
  userToken?: string,
): SupabaseClient {
  const apikey = key.translation?.apikey ?? key.text;
  const secret = userToken ? undefined : key.translation?.secret;
  // Minting at each call lets a client outlive a token's five minutes.
  const accessToken = (): Promise<string> =>
    secret ? mint(key.kind, secret) : Promise.resolve(userToken ?? apikey);
  // With `accessToken`, supabase-js has no `auth`, so that comes from a second client when needed.
  // A sign-in through it cannot change the role of the first.
  let auth: SupabaseClient["auth"] | undefined;
  return Object.defineProperty(
    createClient(url, apikey, { accessToken }),
    "auth",
    {
      get: () => auth ??= authFor(url, apikey, accessToken),
    },
  );
}

function authFor(
  url: string,
  apikey: string,
  accessToken: () => Promise<string>,
): SupabaseClient["auth"] {
  const Authorization = `Bearer ${apikey}`;
  const asCaller: typeof fetch = async (input, init) => {
    const headers = new Headers(init?.headers);
    // Some methods take a token of their own, which stays.
    if (headers.get("authorization") === Authorization) {
      headers.set("authorization", `Bearer ${await accessToken()}`);
    }
    return fetch(input, { ...init, headers });
  };
  return createClient(url, apikey, {
    // Given the header, `getUser()` needs no stored session.
    global: { headers: { Authorization }, fetch: asCaller },
    auth: {
      persistSession: false,
      autoRefreshToken: false,
      detectSessionInUrl: false,
    },
  }).auth;
}

/** Does a current gateway's job for an older one. */
async function mint(kind: KeyKind, secret: Uint8Array): Promise<string> {
  const { SignJWT } = await loadSigner();
  const iat = Math.floor(Date.now() / 1000);
  return new SignJWT({
    role: KEY_ROLES[kind],
    iss: "keygate",
    iat,
    exp: iat + MINTED_SECONDS,
  })
    .setProtectedHeader({ alg: "HS256", typ: "JWT" })
    .sign(secret);
}
