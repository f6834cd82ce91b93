import {
  checkShape,
  either,
  fail,
  FLAG,
  is,
  isFunction,
  isText,
  isWhole,
  listOf,
  matches,
  optional,
  SECTION,
  type Shape,
  type Test,
} from "../lib/shapes.ts";
import { isRecord } from "../lib/values.ts";
import type {
  ClientOptions,
  CorsOptions,
  Policy,
  RateLimit,
  Rule,
} from "../types.ts";
import { checkUserOptions } from "./user_options.ts";

const isRule: Test = either(
  matches(/^(user|anyone|(publishable|secret)(:([^\s*:,]+\*?|\*))?)$/),
  (rule) => isRecord(rule) && isFunction(rule.start),
);
const isOrigin = matches(
  /^[a-z][a-z\d+.-]*:\/\/(\[[\da-f:.]+\]|[^\s/:?#A-Z]+)(:(\d+|\*))?$/,
);

const POLICY: Shape<Policy> = {
  allow: [
    either(isRule, listOf(isRule)),
    'a rule or a non-empty list of rules: "publishable", "secret", "user", "anyone", "secret:NAME", "publishable:NAME"',
  ],
  admin: [optional(is(true, false), isText), "true or a secret key's name"],
  user: SECTION,
  cors: [optional(is(false), isRecord), "{ origins } or false"],
  client: SECTION,
  webSocket: FLAG,
  rateLimit: [optional(isRecord), "{ requests, perSeconds }"],
  recordUsage: FLAG,
  log: [optional(is(false), isFunction), "a function or false"],
  env: [optional(isRecord), "a record of variables"],
};
const CORS: Shape<CorsOptions> = {
  origins: [
    optional(listOf(isOrigin)),
    'a non-empty list of origins, like "https://app.example" or "https://*.app.example"',
  ],
  credentials: FLAG,
  exposeHeaders: [
    optional(listOf(matches(/^[\w*.-]+$/))),
    "a non-empty list of header names",
  ],
};
const RATE_LIMIT: Shape<RateLimit> = {
  requests: [isWhole(1, 1e9), "a whole number from 1 to a billion"],
  perSeconds: [isWhole(1, 1e9), "a whole number from 1 to a billion"],
  by: [optional(isFunction), "a function"],
  whenUnavailable: [optional(is("admit", "refuse")), '"admit" or "refuse"'],
  proxies: [optional(isWhole(0, 20)), "a whole number from 0 to 20"],
};
const CLIENT: Shape<ClientOptions> = {
  db: SECTION,
  global: SECTION,
  realtime: SECTION,
  storage: SECTION,
  tracePropagation: [optional(is(true, false), isRecord), "true or an object"],
};

/** Returns the policy's key and user rules. Throws on anything senseless. */
export function checkPolicy(policy: Policy): Rule[] {
  // That is what @supabase/server calls it, and so what assistants write.
  if (isRecord(policy) && "auth" in policy) {
    fail("policy.auth is not an option: rename it to allow");
  }
  checkShape("policy", policy, POLICY);
  const rules = [policy.allow].flat().filter((rule) =>
    typeof rule === "string"
  );
  if (policy.cors) checkCors(policy.cors);
  if (policy.client) checkClient(policy.client);
  if (policy.rateLimit) checkShape("rateLimit", policy.rateLimit, RATE_LIMIT);
  if (policy.user) checkUserOptions(policy.user, rules);
  return rules;
}

function checkCors(cors: CorsOptions): void {
  checkShape("cors", cors, CORS);
  if (cors.origins) return;
  if (cors.credentials) fail("cors.credentials needs cors.origins");
  // An unset variable must not turn a list of origins into every origin.
  if ("origins" in cors || !cors.exposeHeaders) {
    fail(`cors.origins must be ${CORS.origins[1]}`);
  }
}

/** The guard alone says who is calling. */
function checkClient(client: ClientOptions): void {
  checkShape("client", client, CLIENT);
  const { global, realtime = {} } = client;
  const headers = global?.headers ?? {};
  if (!isRecord(headers) || Symbol.iterator in headers) {
    fail("client.global.headers must be a plain object");
  }
  const names = [...new Headers(headers).keys()];
  for (const settings of [realtime, realtime.params, realtime.headers]) {
    names.push(...Object.keys(settings ?? {}));
  }
  const taken = names.find((name) =>
    /^(apikey|authorization|access_?token|fetch)$/i.test(name)
  );
  if (taken) {
    fail(`client cannot set ${taken}, which could change who is calling`);
  }
}
