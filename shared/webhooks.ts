/**
 * A rule for `allow` that admits a webhook by its sender's signature.
 *
 * @module
 */
import {
  checkShape,
  either,
  fail,
  is,
  isWhole,
  optional,
  type Shape,
  type Test,
} from "./lib/shapes.ts";
import type { RuleDefinition } from "./optional_rules.ts";
import { plainUrl } from "./public_urls.ts";
import { clean } from "./setup/variables.ts";
import type { OptionalRule } from "./types.ts";
import { startJudge } from "./webhooks/judge.ts";
import { findSender, placesOf, signs } from "./webhooks/senders.ts";
import type {
  SchemeName,
  WebhookCaller,
  WebhookOptions,
  WebhookScheme,
  WebhookSecret,
  WebhookVerifier,
} from "./webhooks/types.ts";

export type * from "./webhooks/types.ts";

// An unset variable is a fault of the environment, which must not stop the
// function from starting.
const isVariable: Test = either(
  is(undefined, null),
  (value) => typeof value === "string",
);
const OPTIONS: Shape<WebhookOptions> = {
  maxBytes: [optional(isWhole(1, 2 ** 30)), "a whole number up to 1 GiB"],
  toleranceSeconds: [
    optional(isWhole(1, 1e9)),
    "a whole number from 1 to a billion",
  ],
  verifyToken: [isVariable, "a string"],
  url: [
    (url) =>
      isVariable(url) &&
      (!clean(url) || Boolean(plainUrl(clean(url).split("?")[0]))),
    "an http(s) URL with no password or fragment",
  ],
};

/**
 * Admits the deliveries that a check of your own vouches for.
 *
 * @example
 * ```ts
 * import { webhook } from "./webhooks.ts";
 *
 * declare function askAcme(id: string | null, body: Uint8Array): Promise<boolean>;
 *
 * webhook({
 *   header: "acme-delivery",
 *   verify: (request, body) => askAcme(request.headers.get("acme-delivery"), body),
 * });
 * ```
 */
export function webhook(
  verifier: WebhookVerifier,
  options?: Pick<WebhookOptions, "maxBytes">,
): OptionalRule<WebhookCaller>;
/**
 * Admits the deliveries of one sender. They run as `anon`, and the handler
 * reads the very bytes that were signed.
 *
 * @example
 * ```ts
 * import { guard } from "./mod.ts";
 * import { webhook } from "./webhooks.ts";
 *
 * export default {
 *   fetch: guard(
 *     { allow: webhook("stripe", Deno.env.get("STRIPE_WEBHOOK_SECRET")), admin: true },
 *     async (request, { admin }) => {
 *       await admin.from("events").insert(await request.json()).throwOnError();
 *       return new Response();
 *     },
 *   ),
 * };
 * ```
 */
export function webhook(
  scheme: SchemeName | WebhookScheme | readonly WebhookScheme[],
  secret: WebhookSecret,
  options?: WebhookOptions,
): OptionalRule<WebhookCaller>;
export function webhook(
  scheme: Parameters<typeof findSender>[0],
  second?: WebhookSecret | WebhookOptions,
  third?: WebhookOptions,
): OptionalRule<WebhookCaller> {
  const sender = findSender(scheme);
  const hasVerifier = "verify" in sender.schemes[0];
  const secrets = hasVerifier ? [] : [second].flat();
  if (!secrets.every(isVariable)) {
    fail("a webhook's secret must be a string or a list of strings");
  }
  const given = (hasVerifier ? second : undefined) ?? third ?? {};
  checkShape("webhook options", given, OPTIONS);
  const options = given as WebhookOptions;
  if ("verifyToken" in options && scheme !== "meta") {
    fail('verifyToken is for the "meta" scheme alone');
  }
  if (options.toleranceSeconds && !signs(sender, "{timestamp}")) {
    fail("toleranceSeconds needs a scheme that signs a timestamp");
  }
  if (options.url && !signs(sender, "{url}")) {
    fail("url needs a scheme that signs the URL");
  }
  const rule: RuleDefinition<WebhookCaller> = {
    headers: placesOf(sender),
    start: (steps, hide) => startJudge(sender, secrets, options, steps, hide),
  };
  return rule;
}
