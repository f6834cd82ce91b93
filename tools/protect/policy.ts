import { guard, type Policy } from "../../shared/lean.ts";
import {
  type SchemeName,
  webhook as webhookRule,
} from "../../shared/webhooks.ts";
import { messageOf, UserError } from "../lib/command.ts";

/** The flags that say who may call. */
export interface Flags {
  readonly allow?: string[];
  readonly webhook?: string;
  readonly "secret-env"?: string;
  readonly "verify-token-env"?: string;
}

/** Who may call, checked. */
export interface Wanted {
  readonly rules: readonly string[];
  /** The sender's scheme, and the names of the variables that hold its secrets. */
  readonly webhook?: { scheme: string; secret: string; verifyToken?: string };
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
    guard({ allow: [...rules, ...signed] } as Policy, () => new Response());
  } catch (error) {
    throw new UserError(messageOf(error));
  }
  return { rules, webhook };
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
  { rules, webhook }: Wanted,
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
  const allow = items.length === 1 ? items[0] : `[${items.join(", ")}]`;
  return `{ allow: ${allow}${
    rules.includes("user") ? ", user: { withoutKey: true }" : ""
  } }`;
}
