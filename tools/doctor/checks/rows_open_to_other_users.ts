import { opensAmong } from "../database/policies.ts";
import { listed, pathTo, shown, WHO } from "../database/sentences.ts";
import type { As, Population } from "../users/mod.ts";
import type { Probe } from "../users/reach.ts";
import type { Relation } from "../users/schema.ts";
import { FILES } from "../users/ties.ts";
import { picking } from "../users/trials.ts";
import type { DatabaseClaim } from "../database/evidence.ts";
import type { Check } from "./check.ts";

export default {
  code: "rows_open_to_other_users",
  severity: 8.4,
  title: "A policy lets one user change or delete another's rows",
  async inDatabase({ population, catalog: { policies }, level }) {
    if (!population) return [];
    const { reach, baselines } = population;
    const opens = opensAmong(policies);
    const onTable = Map.groupBy(policies, ({ table }) => table);
    const open = (["anon", "caller"] as const).flatMap((as) =>
      baselines[as].writes.filter(({ row, command }) => {
        // With no RLS, or with a condition that is always true, the table is reported as that.
        const own = onTable.get(reach.rows.relation(row.table).sql);
        return row.owner === "other" && own &&
          !own.some((policy) =>
            policy.role === reach.actor(as).role &&
            opens(policy, command, "using")
          );
      }).map((probe) => ({ ...probe, as }))
    );
    const claims: DatabaseClaim[] = [];
    for (const [row, probes] of Map.groupBy(open, ({ row }) => row)) {
      const table = reach.rows.relation(row.table);
      const [{ as, command, set }] = probes;
      const { bucket_id: bucket, name } = row.values;
      const isFile = table.id === FILES;
      const request = isFile
        ? `${
          command === "delete" ? "DELETE" : "PUT"
        } /storage/v1/object/${bucket}/${shown(population, String(name))}`
        : `${set ? "PATCH" : "DELETE"} ${
          pathTo(population, table, row.values)
        }${set ? ` ${shown(population, set)}` : ""}`;
      const guilty = await policiesBehind(population, table, probes);
      const owned = isFile
        ? "owner_id = (select auth.uid())::text"
        : ownership(population, table);
      const narrowed = guilty.map(({ name, using }) =>
        owned
          ? `alter policy ${name} on ${table.sql} using (${
            using?.replace(/\s*\n\s*/g, " ")
          } and ${owned});`
          : `drop policy ${name} on ${table.sql};`
      );
      claims.push({
        level: level(as),
        subject: isFile ? `bucket ${bucket} in ${FILES}` : `table ${table.sql}`,
        object: {
          kind: "policy",
          schema: table.schema,
          table: table.name,
          name: guilty[0]?.name.replace(/^"|"$/g, "") ?? "",
        },
        problem: `${WHO[as]} can ${
          listed(
            probes.filter((one) => one.as === as).map(({ command }) => command),
          )
        } the other user's ${isFile ? "file" : "row"}, as with ${request}.`,
        fix: `Let only the owner${
          guilty.some(({ covers }) =>
              covers.some((right) => right.endsWith("select"))
            )
            ? " write, and if others may read, give that a policy of its own"
            : " write"
        }. Add a migration with: ${narrowed.join(" ")}`,
      });
    }
    return claims;
  },
} satisfies Check;

/** The permissive policies whose conditions let these probes through. */
async function policiesBehind(
  { reach }: Population,
  table: Relation,
  probes: (Probe & { as: As })[],
): Promise<Relation["policies"]> {
  const tried = probes.flatMap(({ as, command, row }) =>
    table.policies.filter(({ permissive, covers, using }) =>
      permissive && using &&
      covers.includes(`${reach.actor(as).role} ${command}`)
    ).map((policy) => ({
      policy,
      step: {
        ...reach.actor(as),
        gives: true as const,
        sql:
          `select to_jsonb(${policy.using}) from (select * from ${table.sql} as t where ${
            picking(table, row.values)
          }) as "${table.name.replaceAll('"', '""')}"`,
      },
    }))
  );
  const [outcomes] = await reach.run([tried.map(({ step }) => step)]);
  return [
    ...new Set(
      tried.filter((_, at) => outcomes[at].value || outcomes[at].error).map((
        { policy },
      ) => policy),
    ),
  ];
}

/** A condition that holds for the caller's own rows, if the table has a pointer that leads to a user. */
function ownership(
  population: Population,
  table: Relation,
  depth = 0,
): string | undefined {
  const { rows } = population.reach;
  const columns = table.columns.filter(({ list }) => !list);
  const own = columns.find(({ name }) => rows.ties.holdsUser(table.id, name));
  if (own) {
    return `${own.sql} = (select auth.uid())${
      own.type === "uuid" ? "" : "::text"
    }`;
  }
  for (const { name, sql } of depth < 3 ? columns : []) {
    const pointer = rows.ties.pointerAt(table.id, name);
    const parent = population.schema.relations.get(pointer?.parent ?? "");
    const above = parent && parent !== table && parent.schema !== "auth" &&
      ownership(population, parent, depth + 1);
    if (above) {
      const key = parent.columns.find((column) =>
        column.name === pointer?.to[pointer.columns.indexOf(name)]
      );
      return `${sql} in (select ${key?.sql} from ${parent.sql} where ${above})`;
    }
  }
}
