import type { Identity, Project } from "../clients/identity.ts";
import { fetchAs } from "../clients/transport.ts";
import { misconfigured, Refusal, unavailable } from "../http/refusals.ts";
import { getJson, withBreaker } from "../lib/upstream.ts";
import type { User } from "../types.ts";

type AuthCheck = (
  token: string,
  user: User,
  via: Identity,
) => Promise<Refusal | undefined>;

const SESSION_ENDED: unknown[] = [
  "session_not_found",
  "user_not_found",
  "user_banned",
];
/** What a proxy or a firewall answers to an odd request. */
const PROVOKED = [400, 403, 413, 431, 494];

/**
 * Asks Auth, with the key of `via`, whether a token is genuine and its session
 * alive. No refusal means yes.
 */
export function createAuthCheck(project: Project): AuthCheck {
  const ask: AuthCheck = withBreaker(async (token, user, via) => {
    const { status, body } = await getJson(
      `${project.url}/auth/v1/user`,
      {},
      fetchAs(project, { ...via, session: { user, token } }),
    );
    if (status === 200 && body.id === user.id) return undefined;
    if (status === 400 || status === 403) {
      if (SESSION_ENDED.includes(body.error_code)) {
        return new Refusal("session_ended");
      }
      if (body.error_code === "bad_jwt") {
        return new Refusal(
          user.claims.exp * 1000 <= Date.now()
            ? "expired_token"
            : "invalid_token",
        );
      }
    }
    if (status === 401) {
      // A borrowed key is not the caller's fault, and a 401 would sign them
      // out.
      return via.choices
        ? misconfigured(
          "The gateway refuses every key in SUPABASE_PUBLISHABLE_KEYS.",
        )
        : new Refusal("revoked_api_key");
    }
    // Returned, not thrown: one caller's crafted tokens must not pause the
    // checks for everybody.
    if (PROVOKED.includes(status)) {
      return unavailable(`Auth gave no verdict: status ${status}`);
    }
    throw new Error(`status ${status}`);
  });
  return (token, user, via) =>
    ask(token, user, via).catch((error) =>
      unavailable(`Auth gave no verdict: ${error}`)
    );
}
