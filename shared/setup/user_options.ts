import {
  checkShape,
  either,
  fail,
  type Field,
  FLAG,
  is,
  isText,
  listOf,
  matches,
  optional,
  type Shape,
  type Test,
} from "../lib/shapes.ts";
import { isRecord } from "../lib/values.ts";
import type { Issuer, Rule, UserOptions } from "../types.ts";
import { clean } from "./variables.ts";

const isUserRole: Test = (role) =>
  isText(role) && role !== "anon" && role !== "service_role";
const isClaimValue: Test = either(isText, is(true, false), Number.isFinite);
const isClaims: Test = (claims) =>
  isRecord(claims) &&
  listOf(either(isClaimValue, listOf(isClaimValue)))(Object.values(claims));
// Whoever can alter a JWKS in transit can sign in as anybody, so plain HTTP is
// for this machine.
const isTrusted = matches(
  /^(https:|http:\/\/(localhost|127\.0\.0\.1|\[::1\]|host\.docker\.internal)(:\d+)?\/)/,
);
const AUDIENCE: Field = [
  either(isText, listOf(isText), is(false)),
  "a string, a non-empty list or false",
];

const USER: Shape<UserOptions> = {
  anonymous: FLAG,
  aal: [optional(is("aal1", "aal2")), '"aal1" or "aal2"'],
  roles: [
    optional(listOf(isUserRole)),
    "a non-empty list without anon and service_role",
  ],
  claims: [
    optional(isClaims),
    'an object like { "app_metadata.role": "admin" }, whose values are strings, numbers, booleans or lists of those',
  ],
  oauthClients: [
    optional(is(true, false), listOf(isText)),
    "true or a non-empty list of ids",
  ],
  checkSession: FLAG,
  issuers: [
    optional(listOf(isRecord)),
    "a non-empty list of { issuer, jwksUrl, audience }",
  ],
  audience: [optional(AUDIENCE[0]), AUDIENCE[1]],
  // The Data API takes no shorter one, and a placeholder would let anybody sign
  // in.
  jwtSecret: [
    optional((secret) => clean(secret).length >= 32),
    "the project's JWT secret, of at least 32 characters",
  ],
  withoutKey: FLAG,
};
const ISSUER: Shape<Issuer> = {
  issuer: [isText, "the tokens' iss"],
  jwksUrl: [
    (url) => isTrusted(url) && URL.canParse(String(url)),
    "an https URL",
  ],
  audience: AUDIENCE,
};

/**
 * Throws on `user` options that make no sense, or that a caller could get
 * round.
 */
export function checkUserOptions(
  user: UserOptions,
  rules: readonly Rule[],
): void {
  checkShape("user", user, USER);
  const admitsSignedOut = rules.some((rule) =>
    rule === "anyone" || rule.startsWith("publishable")
  );
  if (
    admitsSignedOut &&
    (user.anonymous === false || user.aal === "aal2" || user.claims)
  ) {
    fail(
      "user.anonymous, user.aal and user.claims cannot stand beside a publishable or anyone rule: a caller could drop the token",
    );
  }
  if (user.withoutKey && !rules.includes("user")) {
    fail('user.withoutKey needs a "user" rule');
  }
  if (
    Object.keys(user.claims ?? {}).some((path) =>
      /^user_metadata(\.|$)/.test(path)
    )
  ) {
    fail(
      "user.claims cannot read user_metadata, which users can edit: use app_metadata",
    );
  }
  if (!user.issuers) return;
  if (user.checkSession) {
    fail(
      "user.checkSession cannot stand beside user.issuers: Auth knows no third-party sessions",
    );
  }
  user.issuers.forEach(checkIssuer);
  if (
    new Set(user.issuers.map(({ issuer }) => issuer)).size < user.issuers.length
  ) {
    fail("user.issuers lists an issuer twice");
  }
}

function checkIssuer(entry: Issuer): void {
  checkShape("user.issuers[]", entry, ISSUER);
  const sharesKeys = /\bgoogle(apis)?\.com\b/i.test(
    `${entry.issuer} ${entry.jwksUrl}`,
  );
  if (sharesKeys && entry.audience === false) {
    fail(
      "Firebase signs every project's tokens with the same keys: set audience to the project's id",
    );
  }
}
