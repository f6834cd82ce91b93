import type { Venue } from "../../local/database/port/relay.ts";
import { soundsLike } from "../words.ts";
import type { Access } from "./access.ts";
import { qualified } from "./effects.ts";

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
  onAccess: (access: Access) => void,
): Venue {
  return {
    scratch,
    onExecuted({ actions, sql, role, outcome, rows, wrote }): void {
      for (const { verb, target, landings } of actions) {
        const isIdle = target === "do"
          ? !wrote && !soundsLike("sqlWrite", sql)
          : BUILT_IN.test(target);
        if (isIdle) continue;
        const writes = verb === "call"
          ? wrote || target === "do"
          : verb !== "select";
        onAccess({
          verb: verb === "call" && writes
            ? "writes through the RPC"
            : VERBS[verb],
          target,
          role,
          syntax: { sql },
          action: !writes ? "read" : verb === "insert" ? "add" : "alter",
          altered: outcome !== "done" || rows > 0 || landings.length === 0,
          outcome: outcome === "absent"
            ? "untried"
            : outcome !== "done"
            ? outcome
            : rows > 0
            ? "found"
            : "empty",
          landings: landings.map(({ table = target, use, ...landing }) => ({
            ...landing,
            table: qualified(table),
            use: verb === "call" ? "argument" : use,
          })),
        });
      }
    },
  };
}
