import type { Key } from "../setup/configured_keys.ts";
import { getJson } from "../lib/upstream.ts";
import { inBackground, within } from "../lib/waiting.ts";

const RECHECK_MS = 60_000;
const FIRST_WAIT_MS = 2_000;

interface Standing {
  revoked: boolean;
  checkedAt: number;
  /** Set while a secret key's requests should wait for its first check. */
  firstCheck?: Promise<void>;
}

/**
 * The gateway's veto. A deleted key lingers in a running worker's environment, so the gateway is
 * asked whether it still knows the key. It can only take away: a local gateway says yes to anything.
 */
export class Revocation {
  readonly #standings = new Map<string, Standing>();
  readonly #url: string;

  constructor(projectUrl: string) {
    this.#url = `${projectUrl}/auth/v1/settings`;
  }

  /** Has a key in use checked when that is due. Returns a promise only if the request must wait. */
  watch(key: Key): Promise<void> | undefined {
    if (key.translation || key.kind === "publishable" && !key.legacy) {
      return undefined;
    }
    const standing = this.#standings.get(key.fingerprint) ?? this.#meet(key);
    if (Date.now() - standing.checkedAt >= RECHECK_MS) {
      this.#check(key, standing);
    }
    return standing.firstCheck;
  }

  isRevoked(key: Key): boolean {
    return this.#standings.get(key.fingerprint)?.revoked === true;
  }

  async firstLive(keys: readonly Key[]): Promise<Key | undefined> {
    for (const key of keys) {
      await this.watch(key);
      if (!this.isRevoked(key)) return key;
    }
  }

  #meet(key: Key): Standing {
    const standing: Standing = { revoked: false, checkedAt: 0 };
    this.#standings.set(key.fingerprint, standing);
    const check = this.#check(key, standing);
    if (key.kind === "secret") {
      standing.firstCheck = within(check, FIRST_WAIT_MS, undefined).then(() => {
        standing.firstCheck = undefined;
      });
    }
    return standing;
  }

  #check(key: Key, standing: Standing): Promise<void> {
    standing.checkedAt = Date.now();
    // Any other outcome is an outage, which neither revokes a key nor restores one.
    const check = getJson(this.#url, { apikey: key.text }).then(
      ({ status }) => {
        if (status === 200 || status === 401) standing.revoked = status === 401;
      },
      () => {},
    );
    inBackground(check);
    return check;
  }
}
