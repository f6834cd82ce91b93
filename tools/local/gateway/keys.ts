import { randomBytes } from "node:crypto";
import * as jose from "npm:jose@6.3.1";
import type { KeyKind } from "../../../shared/mod.ts";
import { newKey } from "../../lib/keys.ts";

/** A signing key: the public half as published, and the private one. */
export interface SigningKey {
  readonly jwk: jose.JWK;
  readonly privateKey: jose.CryptoKey;
}

/** Makes a signing key with a fresh `kid`. */
export async function newSigningKey(alg = "ES256"): Promise<SigningKey> {
  const { publicKey, privateKey } = await jose.generateKeyPair(alg, {
    extractable: true,
  });
  return {
    jwk: { ...await jose.exportJWK(publicKey), alg, kid: crypto.randomUUID() },
    privateKey,
  };
}

/** Signs claims with a signing key, or as HS256 with a secret. */
export function sign(
  claims: jose.JWTPayload,
  key: SigningKey | string,
): Promise<string> {
  const token = new jose.SignJWT(claims);
  return typeof key === "string"
    ? token.setProtectedHeader({ alg: "HS256", typ: "JWT" }).sign(
      new TextEncoder().encode(key),
    )
    : token.setProtectedHeader({
      alg: String(key.jwk.alg),
      kid: key.jwk.kid,
      typ: "JWT",
    }).sign(
      key.privateKey,
    );
}

/** A project's keys, which can be changed as in the dashboard. */
export interface ProjectKeys {
  readonly publishable: Record<string, string>;
  readonly secret: Record<string, string>;
  readonly anon: string;
  readonly serviceRole: string;
  legacyEnabled: boolean;
  readonly jwtSecret: string;
  /** The first signs new user tokens. With none, the JWT secret does. */
  signing: SigningKey[];
}

/** Fresh keys of all four types. */
export async function newProjectKeys(): Promise<ProjectKeys> {
  const jwtSecret = randomBytes(36).toString("base64url");
  const iat = Math.floor(Date.now() / 1000);
  const legacy = (role: string): Promise<string> =>
    sign(
      { iss: "supabase", role, iat, exp: iat + 10 * 365 * 86_400 },
      jwtSecret,
    );
  return {
    publishable: { default: newKey("publishable") },
    secret: { default: newKey("secret"), cron: newKey("secret") },
    anon: await legacy("anon"),
    serviceRole: await legacy("service_role"),
    legacyEnabled: true,
    jwtSecret,
    signing: [await newSigningKey()],
  };
}

/**
 * The claims of a signed-in user's token that lasts an hour. With the project's
 * `url` they have its `iss`.
 */
export function userClaims(
  sub: string = crypto.randomUUID(),
  url?: string,
): jose.JWTPayload {
  const iat = Math.floor(Date.now() / 1000);
  return {
    ...url && { iss: `${url}/auth/v1` },
    sub,
    aud: "authenticated",
    role: "authenticated",
    iat,
    exp: iat + 3600,
    email: `${sub}@example.com`,
    phone: "",
    app_metadata: { provider: "email", providers: ["email"] },
    user_metadata: {},
    aal: "aal1",
    amr: [{ method: "password", timestamp: iat }],
    session_id: crypto.randomUUID(),
    is_anonymous: false,
  };
}

/** The kind of a key that is live now. */
export function kindOf(keys: ProjectKeys, apikey: string): KeyKind | undefined {
  const { publishable, secret, anon, serviceRole, legacyEnabled } = keys;
  if (
    Object.values(publishable).includes(apikey) ||
    legacyEnabled && apikey === anon
  ) {
    return "publishable";
  }
  if (
    Object.values(secret).includes(apikey) ||
    legacyEnabled && apikey === serviceRole
  ) {
    return "secret";
  }
}

/** The public signing keys. */
export function jwksOf(keys: ProjectKeys): jose.JSONWebKeySet {
  return { keys: keys.signing.map(({ jwk }) => jwk) };
}

/** The claims of a JWT that the project signed, in either way. */
export async function verifiedClaims(
  keys: ProjectKeys,
  token: string,
): Promise<jose.JWTPayload | undefined> {
  const find: jose.JWTVerifyGetKey = (header) =>
    header.alg === "HS256"
      ? new TextEncoder().encode(keys.jwtSecret)
      : jose.createLocalJWKSet(jwksOf(keys))(header);
  return (await jose.jwtVerify(token, find, { clockTolerance: 30 }).catch(() =>
    undefined
  ))
    ?.payload;
}

/** What a hosted worker that starts now would find. Disabled legacy keys linger there. */
export function environmentOf(
  keys: ProjectKeys,
  url: string,
): Record<string, string> {
  return {
    SUPABASE_URL: url,
    SUPABASE_PUBLISHABLE_KEYS: JSON.stringify(keys.publishable),
    SUPABASE_SECRET_KEYS: JSON.stringify(keys.secret),
    SUPABASE_ANON_KEY: keys.anon,
    SUPABASE_SERVICE_ROLE_KEY: keys.serviceRole,
    SUPABASE_JWKS: JSON.stringify(jwksOf(keys)),
  };
}
