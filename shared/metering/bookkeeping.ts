import { pickKey, type Project } from "../clients/identity.ts";
import { fetchAs } from "../clients/transport.ts";
import { misconfigured, type Refusal, unavailable } from "../http/refusals.ts";
import type { Fetch } from "../lib/upstream.ts";
import { isRecord, parseJson } from "../lib/values.ts";
import type { Key } from "../setup/configured_keys.ts";

/**
 * The module's own way into Postgres, and the name that its records go under.
 */
export interface Bookkeeping {
  functionName(request: Request): string;
  /**
   * Calls a function in `public` as `service_role`. The time limit is for each
   * try.
   */
  call(
    rpc: string,
    args: object,
    timeoutMs: number,
  ): Promise<{ data: unknown } | Refusal>;
}

const MIGRATION = "Is its migration applied?";
/** What only the operator can mend. Any other failure may pass. */
const SET_UP_FAULTS = new Map<unknown, string>([
  [
    "PGRST106",
    "the Data API does not expose the schema public. Add it to the exposed schemas.",
  ],
  ["PGRST202", `the function is missing. ${MIGRATION}`],
  ["42883", `a function is missing. ${MIGRATION}`],
  ["42P01", `a table is missing. ${MIGRATION}`],
  ["PGRST205", `a table is missing. ${MIGRATION}`],
  ["3F000", `a schema is missing. ${MIGRATION}`],
  ["42501", `service_role lacks a grant. ${MIGRATION}`],
]);

/** `secretKeys` are those to call with, best first. */
export function createBookkeeping(
  project: Project,
  slug: string,
  secretKeys: readonly Key[],
): Bookkeeping {
  const noKey = (rpc: string): Refusal =>
    misconfigured(`${rpc} needs a live secret key in SUPABASE_SECRET_KEYS.`);
  return {
    functionName: (request) =>
      slug || new URL(request.url).pathname.split("/")[1].slice(0, 200),
    async call(rpc, args, timeoutMs) {
      const identity = pickKey(project, secretKeys);
      if (!identity) return noKey(rpc);
      const timed: Fetch = (url, init) =>
        fetch(url, { ...init, signal: AbortSignal.timeout(timeoutMs) });
      try {
        const response = await fetchAs(project, identity, timed)(
          `${project.url}/rest/v1/rpc/${rpc}`,
          {
            method: "POST",
            headers: {
              "content-type": "application/json",
              "content-profile": "public",
            },
            body: JSON.stringify(args),
          },
        );
        const data = parseJson(await response.text());
        if (response.ok) return { data };
        if (!pickKey(project, secretKeys)) return noKey(rpc);
        const { code, message } = isRecord(data)
          ? data
          : { code: "no code", message: "" };
        const cause = `status ${response.status}, ${code}: ${message}`;
        const fault = SET_UP_FAULTS.get(code);
        return fault
          ? misconfigured(`${rpc} cannot be called: ${fault} (${cause})`)
          : unavailable(`${rpc} gave no answer (${cause})`);
      } catch (error) {
        return unavailable(`${rpc} gave no answer (${error})`);
      }
    },
  };
}
