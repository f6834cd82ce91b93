// Lite takes any table with two foreign keys for a junction, and so finds a plain embedding
// ambiguous. For PostgREST, both keys must be part of that table's primary key.
import type { Sql } from "../engine/mod.ts";

interface Relationship {
  readonly cardinality: string;
  /** Such as `orders with shops`. */
  readonly embedding: string;
  /** Such as `lines using a_fkey(order_id) and b_fkey(shop_id)`, or `a_fkey using …`. */
  readonly relationship: string;
}

const PRIMARY_KEY = `select attname as name from pg_catalog.pg_index
  join pg_catalog.pg_attribute on attrelid = indrelid and attnum = any (indkey)
  where indisprimary and indrelid = to_regclass(quote_ident($1))`;

/** The URL with a hint for the embedding that Lite found ambiguous, if PostgREST would see one way alone. */
export async function disambiguated(
  url: URL,
  response: Response,
  sql: Sql,
): Promise<URL | undefined> {
  if (response.status !== 300 || !response.body) return undefined;
  const { details }: { details: Relationship[] } = await response.clone()
    .json();
  const real: string[] = [];
  for (const one of details) {
    const [name] = one.relationship.split(" using ");
    const keys = one.relationship.match(/(?<=\()[^)]+/g)?.join().split(/, ?/);
    const isReal = one.cardinality !== "many-to-many" ||
      await sql.query<{ name: string }>(PRIMARY_KEY, [name]).then(({ rows }) =>
        keys?.every((key) => rows.some(({ name }) => name === key))
      );
    if (isReal) real.push(name);
  }
  if (real.length !== 1) return undefined;

  const [parent, target] = details[0].embedding.split(" with ");
  const above = [url.pathname.split("/").at(-1)];
  const select = url.searchParams.get("select") ?? "";
  const hinted = select.replace(
    /(\w+)((?:!\w+)*)\(|\)/g,
    (part, name?: string, hints?: string) => {
      if (!name) return above.pop(), part;
      const isIt = above.at(-1) === parent && name === target &&
        /^(!inner|!left)?$/.test(hints ?? "");
      above.push(name);
      return isIt ? `${name}!${real[0]}${hints}(` : part;
    },
  );
  const better = new URL(url);
  better.searchParams.set("select", hinted);
  return hinted === select ? undefined : better;
}
