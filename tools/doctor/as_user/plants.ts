// A function may trust a row because it is the caller's, and follow it past RLS or to a payment
// service. So the caller first points their own row at the other user's things, where they may.
import { PROJECT_URL } from "../mocks/credentials.ts";
import { bypassesRls, qualified } from "../mocks/effects.ts";
import type { Population, Promotion } from "../users/mod.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import type { Attempt, Means, Tried } from "./attempt.ts";

const MAX_PER_TABLE = 8;

const known = new WeakMap<Population, Map<string, Promise<Promotion[]>>>();

/** The same request, after each such write to a table that it read. */
export async function withPlantedRows(
  tried: Tried,
  { population, hints }: Means,
): Promise<Attempt[]> {
  const { effects, staging, ending, answer } = tried;
  if (
    !population || staging.promotion || ending === "unrouted" ||
    !answer.readCredentials ||
    !effects.some((effect) => bypassesRls(effect) || effect.kind === "outside")
  ) return [];
  const byTable = known.get(population) ?? new Map();
  known.set(population, byTable);
  const attempts: Attempt[] = [];
  const read = effects.filter(({ kind, verb }) =>
    kind === "read" || verb === "updates" && staging.ownSecret
  ).map(({ target }) => qualified(target));
  // A column called `photo_url` may hold a file's path, or a link from which the function cuts that.
  const path = population.reach.rows.pathOf("other");
  const bucket = population.schema.buckets.find(({ id }) => hints.quotes(id));
  const links = bucket
    ? [path, `${PROJECT_URL}/storage/v1/object/public/${bucket.id}/${path}`]
    : [];
  for (const table of new Set(read)) {
    const key = `${table} ${links}`;
    if (!byTable.has(key)) byTable.set(key, plantsIn(table, links, population));
    for (const promotion of await byTable.get(key)) {
      attempts.push({
        ...tried,
        depth: Infinity,
        staging: { ...staging, promotion, planted: true },
      });
    }
  }
  return attempts;
}

async function plantsIn(
  table: string,
  links: readonly string[],
  population: Population,
): Promise<Promotion[]> {
  const { rows, dependents } = population.reach;
  function theirs(column: string): unknown {
    if (soundsLike("filePath", column)) return rows.pathOf("other");
    if (soundsLike("address", column)) return rows.people.other.email;
    // An invitation gives the role that its author put in it.
    if (
      soundsLike("privilege", column) && soundsLike("tableOfSecrets", table)
    ) {
      return population.fitting(table, column).findLast((value) =>
        soundsLike("privileged", String(value))
      );
    }
    return (rows.ties.pointerAt(table, column) ||
      soundsLike("billed", column)) &&
      population.known(table, column, "other");
  }
  const values = (column: string): unknown[] =>
    hasPhrase(column, "url|urls$") || soundsLike("file", column)
      ? [...links]
      : [theirs(column)].filter(Boolean);
  const isPlant = ([column, value]: [string, unknown]): boolean =>
    values(column).includes(value) &&
    value !== population.known(table, column, "caller");
  const plants = await population.selfPromotions([table], {
    values,
    // A sign-up's field need not have the name of its column.
    heeds: ({ values, how }) =>
      Object.keys(values).length === 1 &&
      (how === "sign-up"
        ? rows.ties.pointers(table).some(({ columns }) =>
          isPlant([columns[0], Object.values(values)[0]])
        )
        : Object.entries(values).every(isPlant)),
  });
  const gains = dependents.has(table) && plants.length > 0
    ? await population.reach.gains([table], plants.map(({ steps }) => steps))
    : [];
  // An update comes first, and keeps the id by which the request names the row.
  return [
    ...Map.groupBy(
      plants.map((one, at) => ({ ...one, gains: gains[at] ?? [] }))
        .filter(({ how, gains }) => how !== "sign-up" || gains.length > 0),
      ({ values }) => JSON.stringify(values),
    ).values(),
  ]
    .map(([first]) => first).slice(0, MAX_PER_TABLE);
}
