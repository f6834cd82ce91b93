import { getJson } from "../lib/upstream.ts";
import { inBackground, within } from "../lib/waiting.ts";
import type { Key } from "../setup/configured_keys.ts";

const RECHECK_MS = 60_000;
const WAIT_MS = 2_000;
/** How long a suspicion that proved wrong holds off the next. */
const CLEARED_MS = 5_000;

interface Standing {
  revoked: boolean;
  checkedAt: number;
  clearedAt: number;
  /**
   * The check under way. It ends within 2 s, with whether the gateway gave a
   * verdict by then.
   */
  underWay?: Promise<boolean>;
  isFirst: boolean;
}

/**
 * The gateway's veto. A deleted key lingers in a running worker's environment,
 * so the gateway is asked whether it still knows the key. It can only take
 * away: a local gateway says yes to anything.
 */
export class Revocation {
  readonly #standings = new Map<string, Standing>();
  readonly #url: string;

  constructor(projectUrl: string) {
    this.#url = `${projectUrl}/auth/v1/settings`;
  }

  /**
   * Has a key in use checked when that is due. Returns a secret key's first
   * check while that is under way.
   */
  watch(key: Key, now: number = Date.now()): Promise<unknown> | undefined {
    // A public key that the gateway refuses opens nothing, so it is watched
    // only to see it come back.
    const isWatched = key.legacy || key.kind === "secret" ||
      this.isRevoked(key);
    if (!isWatched || key.translation) return undefined;
    const standing = this.#standingOf(key);
    if (now - standing.checkedAt >= RECHECK_MS) {
      this.#check(key, standing);
    }
    return standing.isFirst && key.kind === "secret"
      ? standing.underWay
      : undefined;
  }

  isRevoked(key: Key): boolean {
    return this.#standings.get(key.fingerprint)?.revoked === true;
  }

  /** The first key that is not known to be revoked. It waits for no check. */
  firstLive(keys: readonly Key[]): Key | undefined {
    return keys.find((key) => {
      this.watch(key);
      return !this.isRevoked(key);
    });
  }

  /**
   * Asks now, after a 401, whether the key was its cause. Undefined when the
   * gateway does not say.
   */
  async suspect(key: Key): Promise<boolean | undefined> {
    if (key.translation) return false;
    const standing = this.#standingOf(key);
    // A check under way may be older than the deletion, so its yes is not
    // enough.
    await standing.underWay;
    if (standing.revoked || Date.now() - standing.clearedAt < CLEARED_MS) {
      return standing.revoked;
    }
    if (!await (standing.underWay ?? this.#check(key, standing))) {
      return undefined;
    }
    standing.clearedAt = Date.now();
    return standing.revoked;
  }

  #standingOf({ fingerprint }: Key): Standing {
    let standing = this.#standings.get(fingerprint);
    if (!standing) {
      standing = { revoked: false, checkedAt: 0, clearedAt: 0, isFirst: true };
      this.#standings.set(fingerprint, standing);
    }
    return standing;
  }

  #check(key: Key, standing: Standing): Promise<boolean> {
    standing.checkedAt = Date.now();
    const check = getJson(this.#url, { apikey: key.text }).then(
      ({ status }) => {
        // Any other outcome is an outage, which neither revokes a key nor
        // restores one.
        if (status !== 200 && status !== 401) return false;
        standing.revoked = status === 401;
        return true;
      },
      () => false,
    );
    inBackground(check);
    return standing.underWay = within(check, WAIT_MS, false).finally(() => {
      standing.underWay = undefined;
      standing.isFirst = false;
    });
  }
}
