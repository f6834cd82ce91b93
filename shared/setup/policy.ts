import type { Issuer, Policy, RateLimit, Rule, UserOptions } from "../types.ts";
import { isRecord } from "../lib/values.ts";

type Test = (value: unknown) => boolean;
type Shape<T> = Record<keyof T, [test: Test, expected: string]>;

const isText: Test = (value) =>
  typeof value === "string" && value.trim() !== "";
const isFunction: Test = (value) => typeof value === "function";
const isCount: Test = (value) =>
  Number.isInteger(value) && Number(value) >= 1 && Number(value) <= 1e9;
const is = (...choices: unknown[]): Test => (value) => choices.includes(value);
const matches = (pattern: RegExp): Test => (value) =>
  typeof value === "string" && pattern.test(value);
const either = (...tests: Test[]): Test => (value) =>
  tests.some((test) => test(value));
const optional = (...tests: Test[]): Test => either(is(undefined), ...tests);
const listOf = (test: Test): Test => (value) =>
  Array.isArray(value) && value.length > 0 && Array.from(value).every(test);

const isRule = matches(
  /^(user|anyone|(publishable|secret)(:([^\s*:,]+\*?|\*))?)$/,
);
const isOrigin = matches(/^[a-z][a-z\d+.-]*:\/\/[^\s/*?#A-Z]+$/);
const isUserRole: Test = (role) =>
  isText(role) && role !== "anon" && role !== "service_role";
// Whoever can alter a JWKS in transit can sign in as anybody, so plain HTTP is for this machine.
const isKeysUrl: Test = (url) =>
  URL.canParse(String(url)) &&
  matches(
    /^(https:|http:\/\/(localhost|127\.0\.0\.1|\[::1\]|host\.docker\.internal)(:\d+)?\/)/,
  )(
    url,
  );
const FLAG: [Test, string] = [optional(is(true, false)), "true or false"];

const POLICY: Shape<Policy> = {
  allow: [
    either(isRule, listOf(isRule)),
    'a rule or a non-empty list of rules: "publishable", "secret", "user", "anyone", "secret:NAME", "publishable:NAME"',
  ],
  admin: [optional(is(true, false), isText), "true or a secret key's name"],
  user: [optional(isRecord), "an object"],
  cors: [optional(is(false), isRecord), "{ origins } or false"],
  webSocket: FLAG,
  rateLimit: [optional(isRecord), "{ requests, perSeconds }"],
  recordUsage: FLAG,
  log: [optional(is(false), isFunction), "a function or false"],
  env: [optional(isRecord), "a record of variables"],
};
const CORS: Shape<{ origins: unknown }> = {
  origins: [
    listOf(isOrigin),
    'a non-empty list of exact origins, like "https://app.example"',
  ],
};
const USER: Shape<UserOptions> = {
  anonymous: FLAG,
  aal: [optional(is("aal1", "aal2")), '"aal1" or "aal2"'],
  roles: [
    optional(listOf(isUserRole)),
    "a non-empty list without anon and service_role",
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
};
const ISSUER: Shape<Issuer> = {
  issuer: [isText, "the tokens' iss"],
  jwksUrl: [isKeysUrl, "an https URL"],
  audience: [
    either(isText, listOf(isText), is(false)),
    "a string, a non-empty list or false",
  ],
};
const RATE_LIMIT: Shape<RateLimit> = {
  requests: [isCount, "a whole number from 1 to a billion"],
  perSeconds: [isCount, "a whole number from 1 to a billion"],
  by: [optional(isFunction), "a function"],
  whenUnavailable: [optional(is("admit", "refuse")), '"admit" or "refuse"'],
};

/** Returns the policy's rules. Throws on anything senseless: a typo must not switch a check off. */
export function checkPolicy(policy: Policy): Rule[] {
  checkShape("policy", policy, POLICY);
  if (policy.cors) checkShape("cors", policy.cors, CORS);
  if (policy.rateLimit) checkShape("rateLimit", policy.rateLimit, RATE_LIMIT);
  const rules = [policy.allow].flat();
  if (policy.user) checkUserOptions(policy.user, rules);
  return rules;
}

function checkUserOptions(user: UserOptions, rules: Rule[]): void {
  checkShape("user", user, USER);
  const admitsSignedOut = rules.some((rule) =>
    rule === "anyone" || rule.startsWith("publishable")
  );
  if (admitsSignedOut && (user.anonymous === false || user.aal === "aal2")) {
    fail(
      "user.anonymous and user.aal cannot stand beside a publishable or anyone rule: a caller could drop the token",
    );
  }
  if (!user.issuers) return;
  if (user.checkSession) {
    fail(
      "user.checkSession cannot stand beside user.issuers: Auth knows no third-party sessions",
    );
  }
  for (const entry of user.issuers) {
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
  if (
    new Set(user.issuers.map(({ issuer }) => issuer)).size < user.issuers.length
  ) {
    fail("user.issuers lists an issuer twice");
  }
}

function checkShape(
  path: string,
  value: unknown,
  shape: Record<string, [Test, string]>,
): void {
  if (!isRecord(value)) fail(`${path} must be an object`);
  for (const name of Object.keys(value)) {
    if (!Object.hasOwn(shape, name)) {
      fail(
        `${path}.${name} is not an option (${Object.keys(shape).join(", ")})`,
      );
    }
  }
  for (const [name, [test, expected]] of Object.entries(shape)) {
    if (!test(value[name])) fail(`${path}.${name} must be ${expected}`);
  }
}

function fail(message: string): never {
  throw new TypeError(`Keygate: ${message}.`);
}
