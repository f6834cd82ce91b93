import { unavailable } from "../http/refusals.ts";
import type { JWK } from "../lib/deps.ts";
import { getJson, withBreaker } from "../lib/upstream.ts";
import { inBackground } from "../lib/waiting.ts";
import { createLocalJWKSet, type JWTVerifyGetKey } from "./deps.ts";

const FRESH_MS = 600_000;
const COOLDOWN_MS = 30_000;
const STALE_MS = 3_600_000;

/** Public keys, and jose's way to find the one for a token. */
export class KeySet {
  readonly find: JWTVerifyGetKey;
  readonly #kids: Set<unknown>;

  /** Throws on anything but a list of objects. */
  constructor(keys: JWK[]) {
    this.find = createLocalJWKSet({ keys });
    this.#kids = new Set(keys.map(({ kid }) => kid));
  }

  lists(kid: string | undefined): boolean {
    return this.#kids.has(kid);
  }
}

/**
 * The keys at a URL, fetched when they are 10 minutes old, and at most once in
 * 30 s for an unknown `kid`. jose's own fetcher has no pause after a failure,
 * and drops its keys when a refetch fails.
 */
export function publishedKeys(
  url: string,
): (kid: string | undefined) => Promise<KeySet> {
  let last: { keys: KeySet; at: number } | undefined;
  let underWay: Promise<KeySet> | undefined;
  let isFailing = false;
  const download = withBreaker(async () => {
    const { status, body } = await getJson(url);
    if (status !== 200) throw new Error(`status ${status}`);
    last = { keys: new KeySet(body.keys as JWK[]), at: Date.now() };
    return last.keys;
  });

  function refresh(): Promise<KeySet> {
    return underWay ??= download().then((keys) => {
      isFailing = false;
      return keys;
    }, (error) => {
      isFailing = true;
      throw unavailable(`The JWKS at ${url} is unusable: ${error}`);
    }).finally(() => underWay = undefined);
  }

  return async (kid) => {
    if (!last) return await refresh();
    const { keys, at } = last;
    const age = Date.now() - at;
    const isListed = keys.lists(kid);
    if (age < (isListed ? FRESH_MS : COOLDOWN_MS)) return keys;
    if (!isListed && kid !== undefined || age >= STALE_MS) {
      return await refresh();
    }
    // An outage of the JWKS must neither sign out nor hold up users whose key
    // is known.
    if (!isFailing) return await refresh().catch(() => keys);
    inBackground(refresh());
    return keys;
  };
}
