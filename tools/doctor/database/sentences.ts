import type { Population } from "../users/mod.ts";
import type { Relation } from "../users/schema.ts";
import type { Values } from "../users/trials.ts";

/** Who made a call, at the start of a sentence. */
export const WHO = {
  anon: "Anybody with the public key",
  caller: "A user who has just signed up",
};

/** Such as "a, b and c", or "a, b, c and 4 more". */
export function listed(items: Iterable<string>): string {
  const all = [...new Set(items)];
  return new Intl.ListFormat("en-GB").format(
    all.length > 4 ? [...all.slice(0, 3), `${all.length - 3} more`] : all,
  );
}

/** Some values as JSON, with words for those that are made up anew in each run. */
export function shown(
  { rows, reach }: Population,
  values: Values | string,
): string {
  const { caller, other } = reach.rows.people;
  return (typeof values === "string" ? values : JSON.stringify(values))
    .replaceAll(caller.email, "<own address>").replaceAll(caller.id, "<own id>")
    .replaceAll(other.email, "<other user's address>").replaceAll(
      other.id,
      "<other user's id>",
    )
    .replace(/[\da-f]{8}-[\da-f-]{27}/g, (id) => {
      const row = rows.find(({ values }) => values.id === id);
      const whose = {
        other: "other user's",
        caller: "own",
        first: "",
        nobody: "a",
      };
      return row
        ? `<id of ${whose[row.owner]} row in ${row.table}>`
        : "<an id>";
    }).replace(/kg[\da-fx]{10}/g, (marker) => {
      const theirs = rows.filter(({ owner }) => owner === "other").flatMap((
        { values },
      ) => Object.entries(values));
      const column = theirs.find(([, value]) => value === marker)?.[0];
      return column ? `<other user's ${column}>` : "x";
    });
}

/** The Data API's path to a relation, or to one row of it. */
export function pathTo(
  population: Population,
  { name, key }: Relation,
  row?: Values,
): string {
  const filters = row ? key.map((column) => `${column}=eq.${row[column]}`) : [];
  return shown(
    population,
    `/rest/v1/${name}${filters.length > 0 ? "?" : ""}${filters.join("&")}`,
  );
}

/** The statements that take some columns out of the API's roles' grant for a command. */
export function withholding(
  { sql, columns }: Relation,
  command: "select" | "insert" | "update",
  names: readonly string[],
  roles = ["anon", "authenticated"] as ("anon" | "authenticated")[],
): string {
  const kept = Map.groupBy(
    roles,
    (role) =>
      columns.filter(({ name, granted }) =>
        !names.includes(name) && granted.includes(`${role} ${command}`)
      )
        .map(({ sql }) => sql).join(", "),
  );
  kept.delete("");
  return [
    `revoke ${command} on ${sql} from public, ${roles.join(", ")};`,
    ...[...kept].map(([list, to]) =>
      `grant ${command} (${list}) on ${sql} to ${to.join(", ")};`
    ),
  ].join(" ");
}
