import type { Creation } from "../../local/database/statements.ts";
import type { Exposure } from "./catalog.ts";

/** A table, view or function as a migration names it. */
export function objectOf({ kind, schema, bareName: name }: Exposure): Creation {
  return { kind: kind === "function" ? "function" : "relation", schema, name };
}

/** The statement that takes it out of the API. */
export function revocation({ kind, name, roles }: Exposure): string {
  return kind === "function"
    ? `revoke execute on routine ${name} from public, anon, authenticated;`
    : `revoke all on ${name} from public, ${roles.join(", ")};`;
}
