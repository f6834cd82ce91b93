import type { Executed, Venue } from "../../local/database/port/relay.ts";
import type { Action } from "../../source/sql_actions.ts";
import { isCredential, soundsLike } from "../words.ts";
import type { Effect, Visit } from "./effects.ts";

/** What a statement on a direct connection did to one table or routine. */
export type Statement = Action & Omit<Executed, "actions">;

/** Drivers read the catalog as they connect, and none of these touches the project's data. */
const BUILT_IN =
  /^(pg_|information_schema\.|auth\.(uid|jwt|role)$|(set_config|current_setting|now|version|gen_random_uuid)$)/;

// deno-fmt-ignore
const VERBS = {
  select: "reads", insert: "inserts into", update: "updates", delete: "deletes from", alter: "changes", call: "calls the RPC",
};

/** Runs a call's direct SQL in its scratch. The connection is `postgres` until it sets a role. */
export function relay(
  scratch: Venue["scratch"],
  onStatement: (statement: Statement) => void,
): Venue {
  return {
    scratch,
    onExecuted({ actions, ...executed }): void {
      const writer = actions.find(({ verb }) => verb !== "select") ??
        actions[0];
      for (const action of actions) {
        const isIdle = action.target === "do"
          ? !executed.wrote && !soundsLike("sqlWrite", executed.sql)
          : BUILT_IN.test(action.target);
        if (!isIdle) {
          onStatement({
            ...action,
            ...executed,
            wrote: executed.wrote && action === writer,
          });
        }
      }
    },
  };
}

/** What a statement counts as. */
export function statementEffect(
  { verb, target, role, landings, values, sql, outcome, wrote }: Statement,
  { credentials, texts }: Pick<Visit, "credentials" | "texts">,
): Effect {
  const writes = wrote || target === "do" ||
    verb !== "select" && verb !== "call";
  const isCheck = outcome === "denied" ||
    !wrote &&
      landings.some(({ column, value, use }) =>
        use === "filter" &&
        (isCredential(column) || credentials.some((one) => value.includes(one)))
      );
  return {
    verb: verb === "call" && writes ? "writes through the RPC" : VERBS[verb],
    target,
    role,
    kind: isCheck ? "check" : writes ? "write" : "read",
    mayBeLog: verb === "insert" &&
      !texts.some((text) => `${sql} ${values}`.includes(text)),
  };
}
