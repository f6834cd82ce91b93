// A function that takes its request whole, by spreading it or going through its keys, also takes
// fields that it never asks for. One may set any column, or replace an id that was checked.
import { bypassesRls, type Landing } from "../mocks/effects.ts";
import type { Input } from "../requests/shapes.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import type { Attempt, Means, Tried } from "./attempt.ts";
import { naming, valuesToWrite } from "./naming.ts";
import { slotsOf } from "./slots.ts";

/** A field that no function reads. If it reaches a table, so does any other. */
const STOWAWAY = "made_up_field";
const MAX_IDS = 6;

type Place = Pick<Input, "place" | "path">;

/** Whether a request is sent only to see where such a field goes. No table has its column. */
export function isProbe({ shape }: Attempt): boolean {
  return shape.inputs.some(({ name }) => name === STOWAWAY);
}

/** The same request, with a field that the function did not ask for. */
export function withUnaskedFields(tried: Tried, means: Means): Attempt[] {
  if (isProbe(tried)) return everyColumn(tried, means);
  const effects = tried.effects.filter(bypassesRls);
  const places = [...Map.groupBy(tried.answer.asked.whole, String).values()]
    .map(([[place, ...path]]): Place => ({ place, path }));
  const ids = Map.groupBy(
    effects.flatMap(({ landings = [] }) => landings).filter(({ column }) =>
      hasPhrase(column, "id|user$") || soundsLike("userColumn", column)
    ),
    ({ column }) => column,
  );
  const overrides = places.flatMap((place) =>
    [...ids.values()].flatMap((alike) => {
      const landing = alike[alike.length - 1];
      // A routine's argument may be the field with a prefix.
      return [...new Set([landing.column, landing.column.replace(/^p?_/, "")])]
        .flatMap((name) => theirsIn(tried, place, name, landing, means));
    })
  ).slice(0, MAX_IDS);
  const mayWrite = tried.ending === "stuck" ||
    effects.some(({ kind }) => kind === "write");
  return [
    ...overrides.map((one) => ({
      ...one,
      staging: { ...one.staging, odd: "field" as const },
    })),
    ...mayWrite && places.length > 0
      ? [places.reduce<Attempt>(
        (attempt, place, at) =>
          adding(attempt, place, STOWAWAY, `${STOWAWAY} ${at}`),
        tried,
      )]
      : [],
  ];
}

/** A request for each column of the table that a probe's field went to. */
function everyColumn(tried: Tried, means: Means): Attempt[] {
  const { shape, effects } = tried;
  const landed = effects.filter(bypassesRls)
    .flatMap(({ landings = [] }) => landings)
    .find(({ column, use }) => column === STOWAWAY && use === "write");
  const probe = shape.inputs.find(({ value }) => value === landed?.value);
  const { rows } = means.population?.reach ?? {};
  const relation = landed && rows?.schema.relations.get(landed.table);
  if (!landed || !probe || !relation) return [];
  const place = { place: probe.place, path: probe.path.slice(0, -1) };
  const inputs = shape.inputs.filter(({ name }) => name !== STOWAWAY);
  const plain = { ...tried, shape: { ...shape, inputs } };
  return relation.columns.flatMap(({ name: column }) =>
    rows?.ties.pointerAt(relation.id, column) || relation.key.includes(column)
      ? theirsIn(plain, place, column, { ...landed, column }, means)
      : valuesToWrite({ ...landed, column }, means).slice(0, 3)
        .map((value) => adding(plain, place, column, value))
  );
}

/** The request with a new field, which names what the other user has in that column. */
function theirsIn(
  attempt: Attempt,
  place: Place,
  name: string,
  landing: Landing,
  means: Means,
): Attempt[] {
  const path = [...place.path, name].join();
  const isAsked = attempt.shape.inputs.some((input) =>
    input.place === place.place && input.path.join() === path
  );
  const more = adding(attempt, place, name, "");
  const slot = slotsOf(more.shape, more.named).at(-1);
  const named = slot && naming(more, slot, { owner: "other", landing }, means);
  return named && !isAsked ? [named] : [];
}

function adding(
  attempt: Attempt,
  { place, path }: Place,
  name: string,
  value: unknown,
): Attempt {
  const { shape } = attempt;
  const input = { place, path: [...path, name], name, value };
  return { ...attempt, shape: { ...shape, inputs: [...shape.inputs, input] } };
}
