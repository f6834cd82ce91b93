import type { Key } from "../setup/configured_keys.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import type { User } from "../types.ts";
import { getJson, withBreaker } from "../lib/upstream.ts";

type AuthCheck = (
  token: string,
  user: User,
  key: Key,
) => Promise<Refusal | undefined>;

const SESSION_ENDED: unknown[] = [
  "session_not_found",
  "user_not_found",
  "user_banned",
];
/** What a proxy or a firewall answers to an odd request. */
const PROVOKED = [400, 403, 413, 431, 494];

/** Asks Auth whether a token is genuine and its session alive. No refusal means yes. */
export function createAuthCheck(url: string): AuthCheck {
  const ask: AuthCheck = withBreaker(async (token, user, key) => {
    const { status, body } = await getJson(`${url}/auth/v1/user`, {
      apikey: key.translation?.apikey ?? key.text,
      authorization: `Bearer ${token}`,
    });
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
    if (status === 401) return new Refusal("revoked_api_key");
    // Returned, not thrown: one caller's crafted tokens must not pause the checks for everybody.
    if (PROVOKED.includes(status)) {
      return unavailable(`Auth gave no verdict: status ${status}`);
    }
    throw new Error(`status ${status}`);
  });
  return (token, user, key) =>
    ask(token, user, key).catch((error) =>
      unavailable(`Auth gave no verdict: ${error}`)
    );
}
