import { listed, pathTo, WHO, withholding } from "../database/sentences.ts";
import { type Marker, markersIn } from "../users/markers.ts";
import type { As, Population } from "../users/mod.ts";
import { rowsIn } from "../users/reach.ts";
import { might, type Relation } from "../users/schema.ts";
import { quietly, type Values } from "../users/trials.ts";
import { constantsFor } from "../users/values.ts";
import type { DatabaseClaim } from "../database/evidence.ts";
import type { Check } from "./check.ts";

/** A private value that a role read. `state` is what the row had to be set to first. */
interface Sight {
  readonly as: As;
  readonly column: string;
  readonly marker: Marker;
  readonly state?: Values;
}

const NAMES = {
  secret: "a secret",
  address: "an email address",
  phone: "a phone number",
};

export default {
  code: "private_columns_readable",
  severity: 7.8,
  title:
    "A token, an email address or a phone number can be read through the API",
  async inDatabase({ population, catalog, schema, level }) {
    if (!population) return [];
    const { reach } = population;
    const markers = population.rows.filter(({ owner }) => owner !== "caller")
      .flatMap((row) => markersIn(reach.rows, row)).filter(({ kind }) =>
        kind in NAMES
      );
    // What goes round RLS is reported as that, and a view is not reported for what its table is.
    const reported = new Set(
      catalog.exposures.map(({ schema, bareName }) => `${schema}.${bareName}`),
    );
    const claims: DatabaseClaim[] = [];
    for (const relation of schema.relations.values()) {
      const { id, view, readings, name, sql } = relation;
      const sources = view
        ? [...schema.through(readings)].flatMap((
          { relations },
        ) => [...relations])
        : [];
      if (
        !reach.exposed.includes(relation.schema) ||
        [id, ...sources].some((one) => reported.has(one))
      ) continue;
      const sights = await sightsIn(population, relation, markers);
      // A shop's own address, or one in a row that was published on purpose, is often meant.
      const isGrave = ({ marker: { kind, row }, state }: Sight): boolean =>
        kind === "secret" || row.owner === "other" && !state;
      const first = sights.find(isGrave) ?? sights[0];
      if (!first) continue;
      reported.add(id);
      const own = sights.filter(({ as, state }) =>
        as === first.as && state === first.state
      );
      const columns = [...new Set(own.map(({ column }) => column))];
      claims.push({
        level: isGrave(first) ? level(first.as) : "warning",
        subject: `${view ? "view" : "table"} ${sql}`,
        object: { kind: "relation", schema: relation.schema, name },
        problem: `${WHO[first.as]} reads ${
          listed(own.map(({ marker: { kind } }) =>
            NAMES[kind as keyof typeof NAMES]
          ))
        }${
          first.marker.row.owner === "other" ? " of the other user's" : ""
        } with GET ${pathTo(population, relation)}?select=${columns}${
          first.state ? `, once the row has ${JSON.stringify(first.state)}` : ""
        }.`,
        fix:
          `Narrow the policy, or move what is private to another table. If your app names the columns that it selects, add a migration with: ${
            withholding(
              relation,
              "select",
              sights.map(({ column }) => column),
              sights.some(({ as }) => as === "caller") ? undefined : ["anon"],
            )
          }`,
      });
    }
    return claims;
  },
} satisfies Check;

/** What each role reads as things are, and with a row in each state that the table's policies ask for. */
async function sightsIn(
  { reach, baselines, schema }: Population,
  relation: Relation,
  markers: Marker[],
): Promise<Sight[]> {
  const roles = (["anon", "caller"] as const).filter((as) =>
    might(relation, `${reach.actor(as).role} select`)
  );
  const seen = (as: As, rows: Values[], state?: Values): Sight[] =>
    relation.columns.flatMap(({ name: column }) => {
      const text = JSON.stringify(rows.map((row) => row[column])).toLowerCase();
      const found = markers.filter((marker) => text.includes(marker.text));
      const marker = found.find(({ row }) => row.owner === "other") ?? found[0];
      return marker ? [{ as, column, marker, state }] : [];
    });
  const sights = roles.flatMap((as) =>
    seen(as, baselines[as].visible.get(relation.id) ?? [])
  );
  const before = markers.find(({ row }) => row.table === relation.id)?.row
    .values;
  if (sights.length > 0 || !before) return sights;
  const tried = relation.columns.filter(({ name }) =>
    relation.readings.some(({ terms }) =>
      terms.has(`column:${relation.id}.${name}`)
    )
  ).flatMap((column) =>
    constantsFor(schema, relation, column).map((value) => ({
      [column.name]: value,
    }))
  )
    .flatMap((state) => roles.map((as) => ({ as, state })));
  const outcomes = await reach.run(
    tried.map((
      { as, state },
    ) => [
      quietly(relation, { before, after: state }),
      reach.reading(relation, as),
    ]),
  );
  return tried.flatMap(({ as, state }, at) =>
    seen(as, rowsIn(outcomes[at][1]), state)
  );
}
