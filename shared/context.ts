import { clientFor, missingClient } from "./clients.ts";
import type { SupabaseClient } from "./deps.ts";
import type { Key } from "./environment.ts";
import type { Caller } from "./types.ts";

/** What a request's clients call with. */
interface Access {
  readonly url: string;
  readonly key: Key | undefined;
  readonly userToken: string | undefined;
  readonly adminKey: Key | undefined;
}

/** A handler's context. Each client is built on first use, and for this request alone. */
export class RequestContext {
  declare readonly supabase: SupabaseClient;
  readonly #access: Access;
  #supabase?: SupabaseClient;
  #admin?: SupabaseClient;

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

  #getSupabase(): SupabaseClient {
    const { url, key, userToken } = this.#access;
    return this.#supabase ??= key
      ? clientFor(url, key, userToken)
      : missingClient();
  }

  #getAdmin(): SupabaseClient | undefined {
    const { url, adminKey } = this.#access;
    return this.#admin ??= adminKey && clientFor(url, adminKey);
  }
}
