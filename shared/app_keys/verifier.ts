import { FailureMeter } from "../http/failure_meter.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import { Cache } from "../lib/cache.ts";
import { deepFreeze, isRecord, sha256 } from "../lib/values.ts";
import type { Bookkeeping } from "../metering/bookkeeping.ts";
import type { AppKey } from "../types.ts";
import { AppKeyRefusal } from "./refusals.ts";

/** A key that Postgres has just vouched for. */
export interface LiveKey {
  readonly appKey: AppKey;
  /** What Row Level Security knows of its owner. */
  readonly claims: { readonly role: string };
}

type Verdict = LiveKey | Refusal;

/** Says whose key this is. `address` is where the request came from. */
export type AppKeyVerifier = (
  key: string,
  address: () => string | undefined,
) => Verdict | Promise<Verdict>;

/** What `keygate_check_app_key` says of a live key. */
interface Row extends AppKey {
  readonly secondsLeft: number | null;
  readonly claims: object;
}

/** Counted from before the query, so that a revocation counts within 10 s. */
const REMEMBER_MS = 9_000;
/** How long a key that proved real is spared the meter. */
const REAL_MS = 3_600_000;
const TIMEOUT_MS = 4_500;
/** Room for about 5,000 usual keys. */
const REAL_CHARACTERS = 2_000_000;
const MADE_UP_KEYS = 2_000;

const UNKNOWN = new AppKeyRefusal("invalid_api_key", "No such app key exists.");
const ENDED = new AppKeyRefusal(
  "revoked_api_key",
  "The app key has ended, or its owner is banned, deleted or has another role.",
);

/** Asks Postgres about well-formed keys, and remembers the verdicts. */
export function createVerifier(books: Bookkeeping): AppKeyVerifier {
  // Apart, so that made-up keys evict no real one.
  const real = new Cache<{ verdict: Verdict; until: number }>(REAL_CHARACTERS);
  const madeUp = new Cache<Refusal>(MADE_UP_KEYS);
  const guesses = new FailureMeter({
    failures: [UNKNOWN.code],
    tooMany: "This address has sent too many made-up app keys.",
    deadlineMs: TIMEOUT_MS,
    late: unavailable("The app key could not be checked within 5 s."),
  });
  const underWay = new Map<string, Promise<Verdict>>();

  async function ask(digest: string): Promise<Verdict> {
    const now = Date.now();
    const answer = await books.call(
      "keygate_check_app_key",
      { digest },
      TIMEOUT_MS,
    );
    if (answer instanceof Refusal) return answer;
    const data = isRecord(answer.data) ? answer.data : {};
    if (data.state === "unknown") {
      madeUp.set(digest, UNKNOWN, now + REMEMBER_MS);
      return UNKNOWN;
    }
    if (data.state !== "live" && data.state !== "revoked") {
      return unavailable("keygate_check_app_key gave no verdict.");
    }
    const row = data as unknown as Row;
    const verdict = data.state === "live" ? liveKey(row) : ENDED;
    const until = now +
      Math.min(REMEMBER_MS, (row.secondsLeft ?? Infinity) * 1000);
    const size = JSON.stringify(verdict).length;
    real.set(digest, { verdict, until }, now + REAL_MS, size);
    return verdict;
  }

  return (key, address) => {
    const digest = sha256(key);
    const known = real.get(digest);
    if (known && Date.now() < known.until) return known.verdict;
    const settled = madeUp.get(digest) ?? underWay.get(digest);
    if (settled) return settled;
    // A key that may be made up counts against the address that it came from.
    const source = known ? undefined : address();
    const verdict = guesses.run(source, Date.now(), () => ask(digest))
      .finally(() => underWay.delete(digest));
    underWay.set(digest, verdict);
    return verdict;
  };
}

/** Frozen, since later requests get the same objects. */
function liveKey({ id, name, owner, scopes, claims }: Row): LiveKey {
  return deepFreeze({
    appKey: { id, name, owner, scopes },
    claims: {
      ...claims,
      iss: "keygate",
      sub: owner,
      aud: "authenticated",
      role: "authenticated",
      // A key is one factor, however its owner signed in to make it.
      aal: "aal1",
      app_key: { id, scopes },
    },
  });
}
