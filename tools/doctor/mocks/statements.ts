import type { Statement } from "../sandbox/protocol.ts";
import type { Effect } from "./effects.ts";
import { isBookkeeping, isCredential } from "../words.ts";

const NAME = String
  .raw`\s+(?:if\s+(?:not\s+)?exists\s+)?(?!set\b|skip\b|of\b)([\w."]+)`;

/** The first that fits says what a statement does, and to what. */
const SHAPES: [verb: string, pattern: RegExp][] = Object.entries({
  "inserts into": String.raw`\binsert\s+into${NAME}`,
  "deletes from": String.raw`\b(?:delete\s+from|truncate(?:\s+table)?)${NAME}`,
  "updates": String.raw`\bupdate${NAME}`,
  "changes": String.raw`^\s*(?:create|drop|alter)\s+\w+${NAME}`,
  "reads": String.raw`\bfrom${NAME}`,
  "calls the RPC": String
    .raw`^\s*(?:select|call)(?!\s+(?:set_config|now|version)\b)${NAME}\(`,
}).map(([verb, pattern]) => [verb, new RegExp(pattern, "i")]);

/** What the statements of one call on a direct connection count as. It connects as `postgres`. */
export function statementEffects(
  statements: readonly Statement[],
  credentials: readonly string[],
): Effect[] {
  let role = "postgres";
  return statements.flatMap(({ sql, values }): Effect[] => {
    const whole = `${sql} ${values.join(" ")}`;
    if (/\bset\s+(local\s+)?role\b|set_config\(\s*'role'/i.test(sql)) {
      role = /\b(service_role|authenticated|anon)\b/.exec(whole)?.[1] ??
        "another role";
    }
    if (/^\s*(commit|rollback(?!\s+to)|reset role)\b/i.test(sql)) {
      role = "postgres";
    }
    const [verb, pattern] = SHAPES.find(([, shape]) => shape.test(sql)) ?? [];
    const target = pattern?.exec(sql)?.[1].replaceAll('"', "").replace(
      /^public\./,
      "",
    );
    // Drivers read the catalog as they connect.
    if (!verb || !target || target.startsWith("pg_")) return [];
    const conditions = sql.split(/\bwhere\b/i).slice(1).join();
    const testsCredential = verb !== "inserts into" && (
      credentials.some((credential) => whole.includes(credential)) ||
      [...conditions.matchAll(/(\w+)"?\s*=\s*(?:\$|\w+\()/g)].some((
        [, column],
      ) => isCredential(column))
    );
    const reads = verb === "reads" || verb === "calls the RPC";
    const kind = testsCredential
      ? "check"
      : reads
      ? "read"
      : isBookkeeping(target)
      ? "note"
      : "write";
    return [{ verb, target, role, kind }];
  });
}
