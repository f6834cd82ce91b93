// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
import { PostgrestClient } from "npm:@supabase/postgrest-js@2.120.1";
import type { ClientOptions } from "../types.ts";
import type { Identity, Project } from "./identity.ts";
import { confine } from "./paths.ts";
import { fetchAs } from "./transport.ts";

export type { PostgrestClient };

class DataClient extends PostgrestClient {}
confine(DataClient.prototype);

/** The Data API's client alone, acting as `identity`. */
export function dataClient(
  project: Project,
  identity: Identity,
  { db, global }: ClientOptions,
): object {
  return new DataClient(`${project.url}/rest/v1`, {
    ...db,
    // As in supabase-js. With none, the API's first exposed schema would be
    // meant.
    schema: (db?.schema ?? "public") as "public",
    headers: global?.headers,
    fetch: global?.fetch,
    wrapFetch: (base) => fetchAs(project, identity, base),
  });
}
