import { guard, type Policy } from "../../shared/lean.ts";
import {
  type SchemeName,
  webhook as webhookRule,
} from "../../shared/webhooks.ts";
import type { Wanted } from "../callers/rule.ts";
import { messageOf, parseFlags, UserError } from "../lib/command.ts";

/** The flags that say who may call. */
export interface Flags {
  readonly allow?: string[];
  readonly claim?: string[];
  readonly webhook?: string;
  readonly "secret-env"?: string;
  readonly "verify-token-env"?: string;
}

/** Those flags, for `parseArgs`. */
export const RULE_OPTIONS = {
  allow: { type: "string", multiple: true },
  claim: { type: "string", multiple: true },
  webhook: { type: "string" },
  "secret-env": { type: "string" },
  "verify-token-env": { type: "string" },
} as const;

/** A rule as a user types it: as flags, or as the bare names of rules. */
export function parseRule(line: string): Wanted {
  const { values, positionals } = parseFlags(line.split(/\s+/), RULE_OPTIONS);
  return readFlags({
    ...values,
    allow: [...values.allow ?? [], ...positionals],
  });
}

/**
 * Lets the module judge the policy, since one that throws at set-up would take
 * the function down.
 */
export function readFlags(flags: Flags): Wanted {
  const rules = [
    ...new Set(
      flags.allow?.flatMap((list) => list.split(",")).map((rule) =>
        rule.trim()
      ),
    ),
  ];
  const webhook = readWebhook(flags);
  const claims = flags.claim && readClaims(flags.claim);
  if (claims && rules.some((rule) => /^(publishable|anyone)/.test(rule))) {
    throw new UserError(
      "--claim keeps nobody out beside a rule that admits visitors. Use it with --allow user.",
    );
  }
  if (claims && !rules.includes("user")) rules.unshift("user");
  if (rules.length === 0 && !webhook) {
    throw new UserError("Say who may call, with --allow or --webhook.");
  }
  // The rules are written into code, between quotes.
  if (!rules.every((rule) => /^[\w:*-]+$/.test(rule))) {
    throw new UserError(
      "--allow takes user, publishable, secret, anyone, publishable:NAME or secret:NAME.",
    );
  }
  try {
    const options = webhook?.verifyToken ? { verifyToken: undefined } : {};
    const signed = webhook
      ? [webhookRule(webhook.scheme as SchemeName, undefined, options)]
      : [];
    const user = rules.includes("user")
      ? { user: { withoutKey: true, ...claims && { claims } } }
      : {};
    guard(
      { allow: [...rules, ...signed], ...user } as Policy,
      () => new Response(),
    );
  } catch (error) {
    throw new UserError(messageOf(error));
  }
  return { rules, webhook, claims };
}

function readClaims(written: readonly string[]): Wanted["claims"] {
  const pairs = [...new Set(written)].map((one) => {
    // Both are written into code, between quotes.
    const [, path, value] =
      /^(?!__proto__)([\w.:/-]+)=([\p{L}\d_.:/@+ -]+)$/u.exec(one) ?? [];
    if (!path) {
      throw new UserError(
        "--claim takes a path and a value, such as app_metadata.role=admin.",
      );
    }
    if (/^user_metadata\b/.test(path)) {
      throw new UserError(
        "Users can edit user_metadata themselves. Keep the claim in app_metadata.",
      );
    }
    const isLiteral = /^(true|false|0|-?[1-9]\d{0,14})$/.test(value);
    return {
      path,
      value: isLiteral ? JSON.parse(value) as number | boolean : value,
    };
  });
  return Object.fromEntries(
    [...Map.groupBy(pairs, ({ path }) => path)].map((
      [path, own],
    ) => [path, own.map(({ value }) => value)]),
  );
}

function readWebhook({ webhook: scheme, ...flags }: Flags): Wanted["webhook"] {
  const [secret, verifyToken] = [
    flags["secret-env"],
    flags["verify-token-env"],
  ];
  if (scheme === undefined && (secret ?? verifyToken) === undefined) {
    return undefined;
  }
  if (scheme === undefined || secret === undefined) {
    throw new UserError(
      "A webhook needs both --webhook <scheme> and --secret-env <VARIABLE>.",
    );
  }
  // Capitals keep a secret that was pasted in the name's place out of the code.
  if (
    ![secret, verifyToken ?? secret].every((name) =>
      /^(?!SUPABASE_)[A-Z_][A-Z\d_]*$/.test(name)
    )
  ) {
    throw new UserError(
      "Give the name of a variable, not its value: in capitals, such as STRIPE_WEBHOOK_SECRET, and not starting with SUPABASE_.",
    );
  }
  return { scheme, secret, verifyToken };
}

/** The policy as code. A user needs no key, because `verify_jwt` asked for none. */
export function policyCode(
  { rules, webhook, claims = {} }: Wanted,
  local: (name: string) => string = (name) => name,
): string {
  const items = rules.map((rule) => `"${rule}"`);
  if (webhook) {
    const read = (name: string): string => `Deno.env.get("${name}")`;
    const options = webhook.verifyToken
      ? `, { verifyToken: ${read(webhook.verifyToken)} }`
      : "";
    items.push(
      `${local("webhook")}("${webhook.scheme}", ${
        read(webhook.secret)
      }${options})`,
    );
  }
  const list = (items: string[]): string =>
    items.length === 1 ? items[0] : `[${items.join(", ")}]`;
  const demands = Object.entries(claims).map(([path, values]) =>
    `"${path}": ${list(values.map((value) => JSON.stringify(value)))}`
  );
  const user = `withoutKey: true${
    demands.length > 0 ? `, claims: { ${demands.join(", ")} }` : ""
  }`;
  return `{ allow: ${list(items)}${
    rules.includes("user") ? `, user: { ${user} }` : ""
  } }`;
}
