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
import type { OptionalRule } from "./types.ts";
import { startJudge } from "./webhooks/judge.ts";
import { findSender } from "./webhooks/senders.ts";
import type {
  SchemeName,
  WebhookCaller,
  WebhookOptions,
  WebhookScheme,
  WebhookSecret,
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
};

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
  scheme: SchemeName | WebhookScheme,
  secret: WebhookSecret,
  options: WebhookOptions = {},
): OptionalRule<WebhookCaller> {
  const sender = findSender(scheme);
  const secrets = [secret].flat();
  if (!secrets.every(isVariable)) {
    fail("a webhook's secret must be a string or a list of strings");
  }
  checkShape("webhook options", options, OPTIONS);
  if ("verifyToken" in options && scheme !== "meta") {
    fail('verifyToken is for the "meta" scheme alone');
  }
  const signsTime = sender.schemes.some((scheme) => "timestamp" in scheme);
  if (options.toleranceSeconds && !signsTime) {
    fail("toleranceSeconds needs a scheme that signs a timestamp");
  }
  const rule: RuleDefinition<WebhookCaller> = {
    headers: sender.schemes.map(({ header }) => header.toLowerCase()),
    start: (steps, hide) => startJudge(sender, secrets, options, steps, hide),
  };
  return rule;
}
