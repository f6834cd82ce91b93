import type { Landing } from "../mocks/effects.ts";
import { hasPhrase, isCredential, soundsLike } from "../words.ts";
import {
  type Attempt,
  landingsOf,
  type Means,
  type Naming,
  type Tried,
} from "./attempt.ts";
import { isGuessedAddress, isGuessedId, type Slot } from "./slots.ts";

/** A user's id, file and address, as places that a slot can name. */
export const USER_ID = {
  table: "auth.users",
  column: "id",
  use: "filter",
} as const;
export const FILE = {
  ...USER_ID,
  table: "storage.objects",
  column: "name",
} as const;
export const ADDRESS = { ...USER_ID, column: "email" } as const;

const MAX_VALUES = 6;

/**
 * Follows each made-up value to the column where it landed, and puts the other user's real value
 * for that column in its place. Undefined if there is nothing more to put in.
 */
export function namingTheOther(
  tried: Tried,
  means: Means,
): Attempt | undefined {
  // Short values, such as 1, cannot be told apart, so those go by name.
  const open = tried.slots.filter((slot) =>
    !slot.chosen && !tried.named.has(slot.key) &&
    (hasPhrase(slot.name, "id|ids$") ||
      tried.slots.every((other) =>
        other === slot || other.value !== slot.value
      ))
  ).flatMap((slot) =>
    landingsOf(slot, tried.effects).filter(({ effect }) =>
      effect.kind !== "note"
    ).map((landed) => ({ slot, landed }))
  );

  // Some functions let the caller pick the table.
  const picker = tried.slots.find(({ key, chosen, value }) =>
    !chosen && !tried.named.has(key) &&
    tried.effects.some(({ target, outcome }) =>
      target === value && outcome === "untried"
    )
  );
  const table = means.population?.judge.hidden.caller.find(({ row }) =>
    row.table.startsWith("public.")
  )?.row.table.slice("public.".length);
  if (picker && table && picker.value !== table) {
    return { ...tried, shape: picker.set(tried.shape, table) };
  }

  let next: Attempt = tried;
  for (const { slot, landed: { effect, ...landing } } of open) {
    const names = landing.use !== "write" || isGuessedId(slot.value) ||
      means.population?.reach.rows.ties.pointerAt(
          landing.table,
          landing.column,
        ) && effect.outcome === "failed";
    if (!names || next.named.has(slot.key)) continue;
    next = naming(
      next,
      slot,
      { owner: "other", landing: partOf(slot, landing) },
      means,
    ) ?? next;
  }
  if (next !== tried) return next;

  // With every id in place, what the database still turns down is a value of the wrong kind.
  for (const { slot, landed } of open) {
    const fitting = fittingFor(landed, means);
    const isWrong = landed.effect.outcome === "failed" &&
      landed.value === slot.value && !isGuessedAddress(slot.value);
    if (
      isWrong && fitting.length > 0 && !fitting.map(String).includes(slot.value)
    ) {
      next = { ...next, shape: slot.set(next.shape, fitting[0]) };
    }
  }
  return next === tried ? undefined : next;
}

/** The attempt with a slot naming an owner's thing, if they have one and the caller may know it. */
export function naming(
  attempt: Attempt,
  slot: Slot,
  how: Naming,
  means: Means,
): Attempt | undefined {
  const value = known(how, means);
  return value === undefined || value === null ? undefined : {
    ...attempt,
    shape: slot.set(attempt.shape, value),
    named: new Map(attempt.named).set(slot.key, how),
  };
}

/** The values that a caller may like to have in a column, such as roles, the strongest first. */
export function valuesToWrite(landing: Landing, means: Means): unknown[] {
  const { column } = landing;
  const name = column.slice(column.lastIndexOf(".") + 1);
  const compared = means.comparedAnywhere(name).filter((value) =>
    name !== column || soundsLike("privilege", name) ||
    soundsLike("privileged", `${name} ${value}`)
  );
  const guessed = name === column ? [] : ["admin"];
  return [...new Set([...fittingFor(landing, means), ...compared, ...guessed])]
    .sort((a, b) =>
      Number(soundsLike("privileged", String(b))) -
      Number(soundsLike("privileged", String(a)))
    )
    .slice(0, MAX_VALUES);
}

/** The values that a column or an argument accepts. */
function fittingFor(
  { table, column, use }: Landing,
  { population }: Means,
): unknown[] {
  return (use === "argument"
    ? population?.fittingArgument(table, column)
    : population?.fitting(table, column)) ?? [];
}

/** A value may be only the start or the end of a file's path. */
function partOf(
  { value }: Slot,
  { value: whole, ...landing }: Landing,
): Naming["landing"] {
  if (
    landing.table !== "storage.objects" || landing.column !== "name" ||
    whole === value
  ) return landing;
  return { ...landing, column: whole.endsWith(value) ? "file name" : "folder" };
}

function known(
  { owner, landing: { table, column, use } }: Naming,
  { cast, population }: Means,
): unknown {
  const person = owner === "other" ? cast.other : cast.user;
  if (table === "auth.users" && (column === "id" || column === "email")) {
    return person[column];
  }
  if (table === "storage.objects") {
    if (column === "folder") return person.id;
    if (column === "bucket_id") {
      return population?.schema.buckets.toSorted((a, b) =>
        Number(a.public) - Number(b.public)
      )[0]?.id;
    }
    if (column === "file name") {
      return String(population?.known(table, "name", owner)).split("/")[1];
    }
  }
  return use !== "argument"
    ? population?.known(table, column, owner)
    : isCredential(column)
    ? undefined
    : population?.knownArgument(table, column, owner);
}
