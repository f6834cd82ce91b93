import type { AddressOf } from "../http/client_address.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import { Cache } from "../lib/cache.ts";
import { sha256 } from "../lib/values.ts";
import type { Log } from "../logs/log.ts";
import type { Caller, RateLimit } from "../types.ts";
import { isAnonymous } from "../users/requirements.ts";
import type { Bookkeeping } from "./bookkeeping.ts";

/** No refusal means admitted. */
export type RateCheck = (
  request: Request,
  caller: Caller,
) => Promise<Refusal | undefined>;

/** This worker's count of one caller. */
interface Window {
  used: number;
  readonly endsAt: number;
}

const TIMEOUT_MS = 1_500;
const CALLERS = 20_000;

/**
 * Counts a request in this worker, and then in Postgres, which all workers
 * share. The first count needs no answer from anybody, so neither a burst nor
 * an outage gets round it.
 */
export function createRateLimit(
  { requests, perSeconds, by, whenUnavailable }: RateLimit,
  addressOf: AddressOf,
  books: Bookkeeping,
  log: Log,
): RateCheck {
  const windows = new Cache<Window>(CALLERS);

  async function whoCounts(
    request: Request,
    caller: Caller,
  ): Promise<unknown[]> {
    const { user, key, appKey } = caller;
    const chosen = await by?.(request, caller);
    if (chosen !== undefined && chosen !== null) return ["by", chosen];
    if (appKey) return ["app key", appKey.id];
    // Anonymous accounts are free to make, so each would bring a fresh
    // allowance.
    if (user && !isAnonymous(user)) return ["user", user.claims.iss, user.id];
    const address = key?.kind === "secret" ? undefined : addressOf(request);
    return address ? ["address", address] : ["key", key?.fingerprint];
  }

  /** The seconds to wait, which are 0 for an admitted request. */
  async function countInPostgres(bucket: string): Promise<number | Refusal> {
    const args = { bucket, requests, per_seconds: perSeconds };
    const answer = await books.call("keygate_rate_limit", args, TIMEOUT_MS);
    if (answer instanceof Refusal) return answer;
    return typeof answer.data === "number"
      ? answer.data
      : unavailable("keygate_rate_limit gave no number.");
  }

  function open(bucket: string, used: number, endsAt: number): Window {
    const window = { used, endsAt };
    windows.set(bucket, window, endsAt);
    return window;
  }

  return async (request, caller) => {
    const who = await whoCounts(request, caller);
    // With the limit in it, two guards in one function do not spoil each
    // other's count.
    const bucket = sha256(
      JSON.stringify([books.functionName(request), requests, perSeconds, who]),
    );
    const now = Date.now();
    const window = windows.get(bucket) ??
      open(bucket, 0, now + perSeconds * 1000);
    if (window.used >= requests) return limited((window.endsAt - now) / 1000);
    window.used++;

    const wait = await countInPostgres(bucket);
    if (wait instanceof Refusal) {
      if (wait.code === "misconfigured" || whenUnavailable === "refuse") {
        window.used--;
        return wait;
      }
      log({
        level: "error",
        event: "rate_limit_skipped",
        code: wait.code,
        ...wait.detail,
      });
    } else if (wait > 0) {
      // Other workers have used up the window, and Postgres knows when it ends.
      open(bucket, requests, now + wait * 1000);
      return limited(wait);
    }
  };
}

function limited(seconds: number): Refusal {
  return new Refusal("rate_limited", { retryAfter: Math.ceil(seconds) || 1 });
}
