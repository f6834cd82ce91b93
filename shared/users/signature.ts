import type { Environment } from "../setup/environment.ts";
import { clean } from "../setup/variables.ts";
import type { Issuer, User, UserOptions } from "../types.ts";
import { KeySet, publishedKeys } from "./signing_keys.ts";
import {
  type Audience,
  readClaims,
  type Token,
  verifyClaims,
} from "./token_claims.ts";
import { decodeProtectedHeader, errors, type JWTVerifyGetKey } from "./deps.ts";

/**
 * Throws when a token fails a check that can be made here. Without `signed`,
 * Auth must vouch for it.
 */
export type SignatureCheck = (
  token: Token,
) => Promise<{ user: User; signed: boolean }>;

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

/**
 * Picks the keys that may vouch for a token: one third party's by its `iss`, or
 * else the project's.
 */
export function createSignatureCheck(
  { url, jwks }: Environment,
  options: UserOptions,
): SignatureCheck {
  const audience = audienceOf(options.audience ?? "authenticated");
  const secrets = options.jwtSecret
    ? [new TextEncoder().encode(clean(options.jwtSecret)), ...jwks.secrets]
    : jwks.secrets;
  const configured = new KeySet(jwks.keys);
  const published = publishedKeys(`${url}/auth/v1/.well-known/jwks.json`);
  const projectKeys: JWTVerifyGetKey = async (header, token) => {
    try {
      return await configured.find(header, token);
    } catch {
      return (await published(header.kid)).find(header, token);
    }
  };
  const thirdParties = new Map<unknown, (token: Token) => Promise<User>>(
    options.issuers?.map((entry) => [entry.issuer, verifierFor(entry)]),
  );

  return async (token) => {
    const thirdParty = thirdParties.get(token.says.iss);
    if (thirdParty) return { user: await thirdParty(token), signed: true };
    const { alg, kid } = decodeProtectedHeader(token.text);
    if (alg === "HS256") {
      return secrets.length > 0
        ? {
          user: await verifyWithSecrets(token, secrets, audience),
          signed: true,
        }
        : { user: readClaims(token, audience), signed: false };
    }
    if (alg !== "ES512") {
      return {
        user: await verifyClaims(token, projectKeys, ASYMMETRIC, audience),
        signed: true,
      };
    }
    // Deno 2.1.4 has no P-521, so Auth vouches for ES512 as it does for a
    // secret that we lack.
    const user = readClaims(token, audience);
    if (kid && (configured.lists(kid) || (await published(kid)).lists(kid))) {
      return { user, signed: false };
    }
    throw new errors.JWKSNoMatchingKey();
  };
}

function verifierFor(
  { jwksUrl, audience }: Issuer,
): (token: Token) => Promise<User> {
  const published = publishedKeys(jwksUrl);
  const keys: JWTVerifyGetKey = async (header, token) =>
    (await published(header.kid)).find(header, token);
  const admitted = audienceOf(audience);
  return (token) => verifyClaims(token, keys, ASYMMETRIC, admitted);
}

function audienceOf(option: Issuer["audience"]): Audience {
  return option === false ? undefined : [option].flat();
}

async function verifyWithSecrets(
  token: Token,
  [secret, ...others]: readonly Uint8Array[],
  audience: Audience,
): Promise<User> {
  try {
    return await verifyClaims(token, () => secret, ["HS256"], audience);
  } catch (error) {
    const isOthers = error instanceof errors.JWSSignatureVerificationFailed &&
      others.length > 0;
    if (!isOthers) throw error;
    return verifyWithSecrets(token, others, audience);
  }
}
