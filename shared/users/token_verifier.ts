import { createAuthCheck } from "./auth_server.ts";
import { Cache } from "../lib/cache.ts";
import { readClaims, verifyClaims } from "./token_claims.ts";
import {
  decodeProtectedHeader,
  errors,
  type JWTVerifyGetKey,
} from "../lib/deps.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { Environment } from "../setup/environment.ts";
import { fetchedKeys } from "./signing_keys.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import type { User, UserOptions } from "../types.ts";
import { within } from "../lib/waiting.ts";

/** Who a token stands for, or why it stands for nobody. */
export type Verdict = User | Refusal;

/** A token still to be verified. */
interface Token {
  readonly text: string;
  readonly digest: string;
  readonly issuer: string | undefined;
}

/** Verifies user tokens and remembers the verdicts. */
export interface Tokens {
  remembered(digest: string): Verdict | undefined;
  verify(token: Token, key: Key, arrivedAt: number): Promise<Verdict>;
}

const REMEMBER_MS = 60_000;
/** In characters of token, since users can make their own tokens large. About 2,000 usual ones. */
const CACHE_SIZE = 2_000_000;
/** All of a request's waits for keys and Auth end inside 5 s. */
const DEADLINE_MS = 4_900;
const ASYMMETRIC = [
  "ES256",
  "ES384",
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "EdDSA",
  "Ed25519",
];
const AUDIENCE = "authenticated";

/** Builds one function's verifier. */
export function createTokens(
  environment: Environment,
  options: UserOptions = {},
): Tokens {
  const { url, signingKeys, signingSecrets } = environment;
  const { checkSession } = options;
  const verdicts = new Cache<Verdict>(CACHE_SIZE);
  const underWay = new Map<string, Promise<Verdict>>();
  const askAuth = createAuthCheck(url);
  const publishedKeys = fetchedKeys(`${url}/auth/v1/.well-known/jwks.json`);
  const projectKeys: JWTVerifyGetKey = async (header, token) => {
    try {
      return await signingKeys(header, token);
    } catch {
      return publishedKeys(header, token);
    }
  };
  const thirdParties = new Map<
    unknown,
    { keys: JWTVerifyGetKey; audience?: string[] }
  >(
    options.issuers?.map(({ issuer, jwksUrl, audience }) => [issuer, {
      keys: fetchedKeys(jwksUrl),
      audience: audience === false ? undefined : [audience].flat(),
    }]),
  );

  /** Throws when the token fails a check that can be made here. */
  async function checkHere(
    { text, issuer }: Token,
  ): Promise<{ user: User; signed: boolean }> {
    const third = thirdParties.get(issuer);
    if (third) {
      return {
        user: await verifyClaims(text, third.keys, ASYMMETRIC, third.audience),
        signed: true,
      };
    }
    const { alg } = decodeProtectedHeader(text);
    // Deno 2.1.4 has no P-521, so Auth vouches for ES512 as it does for a secret that we lack.
    if (alg === "ES512" || alg === "HS256" && signingSecrets.length === 0) {
      return { user: readClaims(text, AUDIENCE), signed: false };
    }
    const user = alg === "HS256"
      ? await verifyWithSecrets(text, signingSecrets)
      : await verifyClaims(text, projectKeys, ASYMMETRIC, AUDIENCE);
    return { user, signed: true };
  }

  async function judge(token: Token, key: Key): Promise<Verdict> {
    const startedAt = Date.now();
    const checked = await checkHere(token).catch(toRefusal);
    if (checked instanceof Refusal) return checked;
    const { user, signed } = checked;
    const refusal = checkSession || !signed
      ? await askAuth(token.text, user, key)
      : undefined;
    // An outage or a revoked key says nothing about the token, which others may send too.
    const aboutToken = refusal?.code !== "upstream_unavailable" &&
      refusal?.code !== "revoked_api_key";
    if (aboutToken && !checkSession) {
      const until = Math.min(startedAt + REMEMBER_MS, user.claims.exp * 1000);
      verdicts.set(token.digest, refusal ?? user, until, token.text.length);
    }
    return refusal ?? user;
  }

  function judgeOnce(token: Token, key: Key): Promise<Verdict> {
    const id = token.digest + key.fingerprint;
    const verdict = underWay.get(id) ??
      judge(token, key).finally(() => underWay.delete(id));
    underWay.set(id, verdict);
    return verdict;
  }

  return {
    remembered: (digest) => verdicts.get(digest),
    verify: (token, key, arrivedAt) =>
      within(
        // A call to Auth that began before a sign-out must not vouch for a request after it.
        checkSession ? judge(token, key) : judgeOnce(token, key),
        arrivedAt + DEADLINE_MS - Date.now(),
        unavailable("The token could not be verified within 5 s."),
      ),
  };
}

async function verifyWithSecrets(
  text: string,
  [secret, ...others]: readonly Uint8Array[],
): Promise<User> {
  try {
    return await verifyClaims(text, () => secret, ["HS256"], AUDIENCE);
  } catch (error) {
    if (
      !(error instanceof errors.JWSSignatureVerificationFailed) ||
      others.length === 0
    ) {
      throw error;
    }
    return verifyWithSecrets(text, others);
  }
}

function toRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  return new Refusal(
    error instanceof errors.JWTExpired ? "expired_token" : "invalid_token",
  );
}
