import { misconfigured } from "../http/refusals.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { Caller } from "../types.ts";

/** Builds a client that runs as the user whose token is given, or else as the key's role. */
export type ClientFactory = (
  url: string,
  key: Key,
  userToken?: string,
) => object;

/** What a request's clients call with. */
interface Access {
  readonly clientFor: ClientFactory;
  readonly url: string;
  readonly key: Key | undefined;
  readonly userToken: string | undefined;
  readonly adminKey: Key | undefined;
}

/** A handler's context. Each client is built on first use, and for this request alone. */
export class RequestContext {
  declare readonly supabase: object;
  readonly #access: Access;
  #supabase?: object;
  #admin?: object;

  constructor(readonly caller: Caller, access: Access) {
    this.#access = access;
    // The getters are the object's own, so that `{ ...context }` keeps the clients.
    Object.defineProperty(this, "supabase", {
      enumerable: true,
      get: this.#getSupabase,
    });
    if (access.adminKey) {
      Object.defineProperty(this, "admin", {
        enumerable: true,
        get: this.#getAdmin,
      });
    }
  }

  #getSupabase(): object {
    const { clientFor, url, key, userToken } = this.#access;
    return this.#supabase ??= key
      ? clientFor(url, key, userToken)
      : missingClient();
  }

  #getAdmin(): object | undefined {
    const { clientFor, url, adminKey } = this.#access;
    return this.#admin ??= adminKey && clientFor(url, adminKey);
  }
}

/** Stands in where there is no key to call with. A handler may name it; only using it fails. */
function missingClient(): object {
  return new Proxy({}, {
    get() {
      throw misconfigured(
        "A request with no key used `supabase`, and SUPABASE_PUBLISHABLE_KEYS has no key to lend it.",
      );
    },
  });
}
