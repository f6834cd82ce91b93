import { Refusal } from "../http/refusals.ts";
import type { Environment } from "../setup/environment.ts";
import type { Caller } from "../types.ts";
import type { Identity } from "./identity.ts";

/** What a request may do, once it is admitted. */
export interface Access {
  readonly environment: Environment;
  readonly build: (identity: Identity) => object;
  /** Who `supabase` acts as, or why it cannot be used. */
  readonly own: Identity | Refusal;
  readonly admin: Identity | undefined;
  /** What Row Level Security knows of the caller. */
  readonly claims: { readonly role: string };
}

/**
 * Under this key a context has `() => Access`, which a copy keeps and a log
 * line does not show.
 */
export const ACCESS: unique symbol = Symbol("access");

/**
 * A handler's context. Each client is built on first use, and for this request
 * alone.
 */
export class RequestContext {
  readonly caller: Caller;
  readonly [ACCESS]: () => Access;
  readonly #access: Access;
  #supabase?: object;
  #admin?: object;

  constructor(caller: Caller, access: Access) {
    this.caller = caller;
    this[ACCESS] = () => access;
    this.#access = access;
    // The getters are the object's own, so that `{ ...context }` keeps the
    // clients.
    Object.defineProperty(this, "supabase", RequestContext.#SUPABASE);
    if (access.admin) {
      Object.defineProperty(this, "admin", RequestContext.#ADMIN);
    }
  }

  static readonly #SUPABASE: PropertyDescriptor = {
    enumerable: true,
    get(this: RequestContext): object {
      const { own, build } = this.#access;
      return this.#supabase ??= own instanceof Refusal
        ? unusable(own)
        : build(own);
    },
  };

  static readonly #ADMIN: PropertyDescriptor = {
    enumerable: true,
    get(this: RequestContext): object | undefined {
      const { admin, build } = this.#access;
      return this.#admin ??= admin && build(admin);
    },
  };
}

/**
 * Stands in for a client that cannot be built. A handler may name it; only
 * using it fails.
 */
function unusable(refusal: Refusal): object {
  return new Proxy({}, {
    get() {
      throw refusal;
    },
  });
}
