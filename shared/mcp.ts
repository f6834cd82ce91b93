/**
 * A rule for `allow` that makes a function an OAuth resource server, as MCP
 * clients expect. They send a user's token and no `apikey`.
 *
 * @module
 */
import { Refusal } from "./http/refusals.ts";
import {
  checkShape,
  fail,
  isText,
  listOf,
  optional,
  type Shape,
} from "./lib/shapes.ts";
import { unverifiedClaims } from "./lib/values.ts";
import { createDiscovery } from "./mcp/discovery.ts";
import { plainUrl } from "./public_urls.ts";
import {
  exposedKey,
  isForKeyRules,
  type Judge,
  type RuleDefinition,
} from "./optional_rules.ts";
import { clean } from "./setup/variables.ts";
import type { Steps } from "./steps.ts";
import type { Caller, OptionalRule, User, UserOptions } from "./types.ts";
import {
  createUserCheck,
  isOAuthToken,
  type UserCheck,
} from "./users/requirements.ts";

/** Which clients an MCP server admits, and where they find it. */
export interface McpOptions {
  /** The ids of the OAuth clients that are admitted. Default: any. */
  readonly clients?: readonly string[];
  /**
   * The function's URL as clients know it. Default: the one under the project's
   * public URL.
   */
  readonly url?: string | undefined;
}

/** A user whom `mcp()` admitted. */
export interface McpCaller extends Caller<null, User> {
  /** Never set. */
  readonly webhook?: undefined;
  /** Never set. */
  readonly appKey?: undefined;
}

const OPTIONS: Shape<McpOptions> = {
  clients: [optional(listOf(isText)), "a non-empty list of ids"],
  url: [
    optional((url) =>
      typeof url === "string" && (!clean(url) || Boolean(plainUrl(clean(url))))
    ),
    "an http(s) URL with no password, query or fragment",
  ],
};

/**
 * Admits a user's token that is sent alone, and leads a client that has none
 * to the project's OAuth server.
 *
 * @example
 * ```ts
 * import { mcp } from "./mcp.ts";
 * import { guard } from "./mod.ts";
 *
 * export default {
 *   fetch: guard({ allow: mcp() }, (_request, { caller }) =>
 *     Response.json({ user: caller.user.id, app: caller.user.claims.client_id })),
 * };
 * ```
 */
export function mcp(
  options: McpOptions = {},
): OptionalRule<McpCaller> {
  checkShape("mcp options", options, OPTIONS);
  // An unset variable must not turn a list of clients into every client.
  if ("clients" in options && !options.clients) {
    fail(`mcp options.clients must be ${OPTIONS.clients[1]}`);
  }
  const rule: RuleDefinition<McpCaller> = {
    headers: ["authorization:jwt"],
    start: (steps) => startJudge(options, steps),
  };
  return rule;
}

function startJudge(
  { clients, url }: McpOptions,
  steps: Steps,
): Judge | Refusal {
  const discovery = createDiscovery(plainUrl(clean(url)), steps);
  if (discovery instanceof Refusal) return discovery;
  const checkUser = createClientCheck(clients, steps.policy.user);
  return {
    ...discovery,

    recognises: (request, credentials) =>
      credentials.isBearer &&
      !isForKeyRules(steps, request, credentials) &&
      unverifiedClaims(credentials.token ?? "")?.sub !== undefined,

    async judge(request, credentials) {
      const user = exposedKey(steps, request, credentials) ??
        await steps.findUser(request, credentials, null, false) ??
        new Refusal("user_required");
      if (user instanceof Refusal) return user;
      return checkUser(user) ?? {
        caller: { role: user.claims.role, key: null, user },
        key: null,
        as: { session: { user, token: String(credentials.token) } },
      };
    },
  };
}

/**
 * The `user` options, with `clients` in place of `oauthClients`. It holds for a
 * third party's tokens too.
 */
function createClientCheck(
  clients: McpOptions["clients"],
  options: UserOptions = {},
): UserCheck {
  const oauthClients = clients ? true : options.oauthClients ?? true;
  const checkUser = createUserCheck({ ...options, oauthClients });
  const listed = new Set<unknown>(clients);
  return (user) =>
    clients && isOAuthToken(user) && !listed.has(user.claims.client_id)
      ? new Refusal("user_not_allowed", {
        message: "The token has no client_id that mcp() lists in clients.",
      })
      : checkUser(user);
}
