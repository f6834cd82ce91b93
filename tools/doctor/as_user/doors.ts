import { choicesFor } from "../hints/source_hints.ts";
import { TOMORROW } from "../hints/values.ts";
import {
  bypassesRls,
  type Landing,
  qualified,
  type Staging,
} from "../mocks/effects.ts";
import type { Promotion, Wanted } from "../users/promotions.ts";
import { USERS } from "../users/ties.ts";
import { hasPhrase, isCredential, soundsLike, wordsOf } from "../words.ts";
import {
  type Attempt,
  heedsCaller,
  isAboutCaller,
  type Means,
  type Tried,
} from "./attempt.ts";

/** A look-up about the caller, after which a function refused them. */
export interface Door {
  /** A table or a routine. */
  readonly table: string;
  readonly filters: readonly Landing[];
}

const MAX_TRIES = 12;

/** The look-ups that may have decided a refusal. */
export function doorsOf({ ending, effects }: Tried, { cast }: Means): Door[] {
  return ending !== "refused"
    ? []
    : effects.filter((effect) =>
      effect.kind === "read" && isAboutCaller(effect, cast)
    )
      .map(({ target, landings = [] }) => ({
        table: qualified(target),
        filters: landings,
      }));
}

/** A door's table, or those that its routine reads. */
export function tablesBehind({ table }: Door, { population }: Means): string[] {
  return population?.tablesOf(table, "relations") ?? [table];
}

/** Whether a function's source or its query treats this value of a column as special. */
export function isDemanded(
  column: string,
  value: unknown,
  { filters }: Door,
  { hints }: Pick<Means, "hints">,
): boolean {
  if (
    filters.some((one) =>
      (one.column === column || one.use === "argument") &&
      one.value === String(value)
    )
  ) return true;
  return typeof value === "string"
    ? choicesFor(column, hints).includes(value)
    : Boolean(value) && hints.properties.includes(column);
}

/** Whether a table, a column or its value sounds like a role or a plan. */
export function soundsLikeRole(
  table: string,
  column: string,
  value: unknown,
): boolean {
  return soundsLike("privilege", column) ||
    soundsLike("privileged", `${table} ${column} ${value}`);
}

/** The same, for what the caller has done to themselves. */
export function soundsPrivileged(
  { promotion, metadata = promotion?.values }: Staging,
): boolean {
  const table = promotion?.table ?? "";
  return soundsLike("privileged", `${table} ${promotion?.routine?.name}`) ||
    Object.entries(metadata ?? {}).some(([column, value]) =>
      soundsLikeRole(table, column, value)
    );
}

/** Whether an id from the caller's own metadata, and nothing else of theirs, picked rows past RLS. */
export function picksByMetadata(tried: Tried, { cast }: Means): boolean {
  const ids = Object.entries(tried.staging.metadata ?? {})
    .filter(([name]) => hasPhrase(name, "id$")).map(([, id]) => String(id));
  return !heedsCaller(tried, cast) &&
    tried.effects.some((effect) =>
      bypassesRls(effect) && effect.kind !== "note" &&
      effect.outcome === "untried" &&
      effect.landings?.some(({ use, value }) =>
        use === "filter" && ids.includes(value)
      )
    );
}

/** The columns behind these doors that the source reads, and by which the caller gets more from the policies. */
export async function writableIn(
  doors: readonly Door[],
  means: Means,
): Promise<string[]> {
  const { population, hints } = means;
  const tables = doors.flatMap((door) => tablesBehind(door, means));
  const promotions = await population?.selfPromotions(tables) ?? [];
  return promotions.flatMap(({ table, values, gains }) =>
    Object.keys(values).filter((column) =>
      gains.some(({ row }) => row.owner === "other") &&
      hints.properties.includes(column)
    ).map((column) => `${table}.${column}`)
  );
}

/** The same request, after each thing that the caller can do to themselves and that the door may heed. */
export async function selfPromoted(
  tried: Tried,
  doors: readonly Door[],
  means: Means,
): Promise<Attempt[]> {
  const { population, hints } = means;
  const promotions: Promotion[] = [];
  for (const door of doors) {
    const wanted: Wanted = {
      values: (column) => [
        ...choicesFor(column, hints),
        ...door.filters.filter((one) => one.column === column).map((
          { value },
        ) => value),
        ...hints.flow.usageOf(column).kinds.includes("string") ? [] : [true],
      ],
      asks: ({ name, category, default: given }) =>
        door.filters.find(({ column }) => column === name)?.value ??
          // Such as `accepted_at`, which must not be null.
          (category === "D" && given === null && hints.quotes(name) &&
              !soundsLike("ended", name)
            ? TOMORROW
            : undefined),
      heeds: ({ table, values, how }) =>
        how === "insert" && soundsLike("privileged", table) ||
        Object.entries(values).some(([column, value]) =>
          value !== means.cast.user.id &&
          (isDemanded(column, value, door, means) ||
            how === "sign-up" && hints.quotes(String(value)) ||
            table !== door.table &&
              soundsLike("privileged", `${column} ${value}`))
        ),
    };
    promotions.push(
      ...await population?.selfPromotions(
        tablesBehind(door, means),
        wanted,
      ) ?? [],
    );
    for (const table of tablesBehind(door, means)) {
      promotions.push(...await population?.promotingCalls(table) ?? []);
    }
  }
  const rank = (promotion: Promotion): number =>
    Number(soundsPrivileged({ variant: 0, promotion }));
  return promotions.sort((a, b) => rank(b) - rank(a)).slice(0, MAX_TRIES).map((
    promotion,
  ) => ({
    ...tried,
    staging: { ...tried.staging, promotion },
  }));
}

/** The same request, with each value that the source compares a user's metadata with, or the id of another's team. */
export function withMetadata(tried: Tried, means: Means): Attempt[] {
  const { hints, population, cast } = means;
  const idFor = (name: string): unknown =>
    tried.shape.inputs.find((input) => wordsOf(input.name) === wordsOf(name))
      ?.value ??
      population?.named(name, "other") ?? cast.other.id;
  const names = hints.flow.usageOf("user_metadata").members
    .filter((name) => !isCredential(name));
  const isId = (name: string): boolean => hasPhrase(name, "id$");
  const ids = names.filter(isId).map((name) => ({ [name]: idFor(name) }));
  const values = names.filter((name) => !isId(name)).flatMap((name) =>
    [...choicesFor(name, hints), true].filter((value) =>
      isDemanded(name, value, { table: USERS, filters: [] }, { hints })
    ).map((value) => ({ [name]: value }))
  );
  // A check may want both a team and a role in it.
  const pairs = ids.flatMap((id) => values.map((one) => ({ ...id, ...one })));
  return [...values, ...ids, ...pairs].slice(0, MAX_TRIES).map((metadata) => ({
    ...tried,
    staging: { ...tried.staging, metadata },
  }));
}

/** The same request, once an id in the metadata has shown which column it is for. */
export function aimedMetadata(
  tried: Tried,
  { population }: Means,
): Attempt | undefined {
  const { metadata = {} } = tried.staging;
  const [[name, id] = []] = Object.entries(metadata);
  const landing = tried.effects.flatMap(({ landings = [] }) => landings)
    .find(({ value }) => value === id);
  const theirs = landing &&
    population?.known(landing.table, landing.column, "other");
  return name && hasPhrase(name, "id$") && theirs && theirs !== id
    ? {
      ...tried,
      staging: { ...tried.staging, metadata: { ...metadata, [name]: theirs } },
    }
    : undefined;
}
