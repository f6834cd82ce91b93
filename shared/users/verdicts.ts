import { Refusal } from "../http/refusals.ts";
import { Cache } from "../lib/cache.ts";
import type { User } from "../types.ts";
import type { Token } from "./token_claims.ts";

/** Who a token stands for, or why it stands for nobody. */
export type Verdict = User | Refusal;

const REMEMBER_MS = 60_000;
/** Room for about 2,000 usual users. */
const USERS_BYTES = 10_000_000;
/**
 * Users can fill their tokens with `{}`, which takes 2 characters there and
 * this much in memory.
 */
const VALUE_BYTES = 120;
const REFUSALS = 2_000;

/**
 * Recent verdicts. Refusals are kept apart, so that forged tokens evict no
 * user.
 */
export class Verdicts {
  readonly #users = new Cache<User>(USERS_BYTES);
  readonly #refusals = new Cache<Refusal>(REFUSALS);

  recall(digest: string): Verdict | undefined {
    return this.#users.get(digest) ?? this.#refusals.get(digest);
  }

  /**
   * `since` is when the verdict was sought. It is never kept past the token's
   * expiry.
   */
  keep({ digest, text, says }: Token, verdict: Verdict, since: number): void {
    const until = Math.min(since + REMEMBER_MS, Number(says.exp) * 1000);
    if (!(verdict instanceof Refusal)) {
      this.#users.set(
        digest,
        verdict,
        until,
        2 * text.length + VALUE_BYTES * countValues(verdict),
      );
    } else if (
      verdict.code.endsWith("_token") || verdict.code === "session_ended"
    ) {
      // Any other refusal says nothing about the token, which others may send
      // too.
      this.#refusals.set(digest, verdict, until);
    }
  }
}

function countValues(value: unknown): number {
  let count = 1;
  if (typeof value === "object" && value !== null) {
    for (const inner of Object.values(value)) count += countValues(inner);
  }
  return count;
}
