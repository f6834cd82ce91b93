import { clientAddress } from "../http/client_address.ts";
import type { Bookkeeping } from "./bookkeeping.ts";
import { Cache } from "../lib/cache.ts";
import type { Log } from "../logs/log.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import type { Caller, RateLimit } from "../types.ts";
import { isAnonymous } from "../users/requirements.ts";
import { sha256 } from "../lib/values.ts";

const TIMEOUT_MS = 1_500;
const BLOCKED_CALLERS = 10_000;

/** Counts a request in Postgres, which all workers share. No refusal means admitted. */
export function createRateLimit(
  { requests, perSeconds, by, whenUnavailable }: RateLimit,
  projectUrl: string,
  books: Bookkeeping,
  log: Log,
): (request: Request, caller: Caller) => Promise<Refusal | undefined> {
  const hosted = new URL(projectUrl).hostname.endsWith(".supabase.co");
  const blockedUntil = new Cache<number>(BLOCKED_CALLERS);

  async function whoCounts(
    request: Request,
    caller: Caller,
  ): Promise<unknown[]> {
    const { user, key } = caller;
    const chosen = await by?.(request, caller);
    if (chosen !== undefined && chosen !== null) return ["by", chosen];
    // Anonymous accounts are free to make, so each would bring a fresh allowance.
    if (user && !isAnonymous(user)) return ["user", user.claims.iss, user.id];
    const address = key?.kind === "secret"
      ? undefined
      : clientAddress(request.headers, hosted);
    return address ? ["address", address] : ["key", key?.fingerprint];
  }

  /** The seconds to wait, which are 0 for an admitted request. */
  async function count(bucket: string): Promise<number | Refusal> {
    const args = { bucket, requests, per_seconds: perSeconds };
    const answer = await books.call("keygate_rate_limit", args, TIMEOUT_MS);
    if (answer instanceof Refusal) return answer;
    return typeof answer.data === "number"
      ? answer.data
      : unavailable("keygate_rate_limit gave no number.");
  }

  return async (request, caller) => {
    const who = await whoCounts(request, caller);
    // With the limit in it, two guards in one function do not spoil each other's count.
    const bucket = sha256(
      JSON.stringify([books.functionName(request), requests, perSeconds, who]),
    );
    let until = blockedUntil.get(bucket);
    if (until === undefined) {
      const askedAt = Date.now();
      const wait = await count(bucket);
      if (wait instanceof Refusal) {
        if (wait.code === "misconfigured" || whenUnavailable === "refuse") {
          return wait;
        }
        log({
          level: "error",
          event: "rate_limit_skipped",
          code: wait.code,
          ...wait.detail,
        });
        return undefined;
      }
      if (wait <= 0) return undefined;
      until = askedAt + wait * 1000;
      blockedUntil.set(bucket, until, until);
      return new Refusal("rate_limited", { retryAfter: Math.ceil(wait) });
    }
    return new Refusal("rate_limited", {
      retryAfter: Math.ceil((until - Date.now()) / 1000) || 1,
    });
  };
}
