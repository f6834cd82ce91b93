import { clientFor } from "../clients/supabase_js.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { Environment } from "../setup/environment.ts";
import { misconfigured, type Refusal, unavailable } from "../http/refusals.ts";

/** What the rate limit and the usage record share: the function's name, and a way into Postgres. */
export interface Bookkeeping {
  functionName(request: Request): string;
  call(
    rpc: string,
    args: object,
    timeoutMs: number,
  ): Promise<{ data: unknown } | Refusal>;
}

/** Codes for a missing function, table, schema or grant, and for a token that PostgREST refuses. */
const SET_UP_FAULT = /^(42|3F|PGRST[123])/;

/** `secretKey` gives a live one, if there is any. */
export function createBookkeeping(
  { url, slug }: Environment,
  secretKey: () => Promise<Key | undefined>,
): Bookkeeping {
  return {
    functionName: (request) =>
      slug || new URL(request.url).pathname.split("/")[1].slice(0, 200),
    async call(rpc, args, timeoutMs) {
      const key = await secretKey();
      if (!key) {
        return misconfigured(
          `${rpc} needs a live secret key in SUPABASE_SECRET_KEYS.`,
        );
      }
      const { data, error, status } = await clientFor(url, key)
        .rpc(rpc, args)
        .abortSignal(AbortSignal.timeout(timeoutMs));
      if (!error) return { data };
      const cause = `status ${status}, ${
        error.code || "no code"
      }: ${error.message}`;
      return status === 404 || SET_UP_FAULT.test(error.code)
        ? misconfigured(
          `${rpc} cannot be called. Is its migration applied? (${cause})`,
        )
        : unavailable(`${rpc} gave no answer (${cause})`);
    },
  };
}
