// Requests that differ in whose things they name, and in how they name them.
import { guessedNumber } from "../hints/values.ts";
import { qualified } from "../mocks/effects.ts";
import { soundsLike } from "../words.ts";
import { type Attempt, landingsOf, type Means, type Tried } from "./attempt.ts";
import { ADDRESS, FILE, naming, USER_ID } from "./naming.ts";
import { isGuessedAddress, isGuessedId, type Slot, slotsOf } from "./slots.ts";

/** A function may check one id and trust the next, or compare one in code and never look it up. */
export function otherOwners(
  tried: Tried,
  means: Means,
): (Attempt | undefined)[] {
  return tried.slots.flatMap((slot, at) => {
    const { owner, landing } = tried.named.get(slot.key) ?? {};
    if (landing) {
      const own = owner === "other"
        ? naming(tried, slot, { owner: "caller", landing }, means)
        : undefined;
      const mine = own &&
        slotsOf(own.shape, own.named).find(({ key }) => key === slot.key)
          ?.value;
      // Of a list, it may check only the first.
      return [
        own,
        mine && slot.isList
          ? { ...tried, shape: slot.set(tried.shape, [mine, slot.value]) }
          : own && inOneBatch(own, tried, slot),
        // The address that a row keeps need not be the one of the account.
        owner === "other" && slot.value.includes("@")
          ? naming(tried, slot, { owner, landing: ADDRESS }, means)
          : undefined,
      ];
    }
    const landings = landingsOf(slot, tried.effects);
    const written = landings.find(({ value, use, table, column }) =>
      use === "write" && value === slot.value &&
      means.population?.reach.rows.ties.pointerAt(table, column)
    );
    const isId = isGuessedId(slot.value);
    const place = written ??
      (isId
        ? USER_ID
        : isGuessedAddress(slot.value)
        ? ADDRESS
        : soundsLike("filePath", slot.name)
        ? FILE
        : undefined);
    return [
      ...place
        ? (["caller", "other"] as const).map((owner) =>
          naming(tried, slot, { owner, landing: place }, means)
        )
        : [],
      // An id that went nowhere may have been read as a number.
      ...isId && landings.length === 0
        ? [{ ...tried, shape: slot.set(tried.shape, guessedNumber(at)) }]
        : [],
    ];
  });
}

/** A list of objects that has the item of one request, and then that of another. */
function inOneBatch(
  first: Attempt,
  second: Tried,
  { key }: Slot,
): Attempt | undefined {
  const list = /^body (.*?)\b0,/.exec(key)?.[1];
  if (list === undefined) return undefined;
  const at = list.split(",").length - 1;
  const named = new Map(first.named);
  const more = second.shape.inputs.flatMap((input) => {
    if (!`${input.path}`.startsWith(`${list}0,`)) return [];
    const path = input.path.with(at, "1");
    const naming = second.named.get(`body ${input.path}`);
    if (naming) named.set(`body ${path}`, naming);
    return { ...input, path };
  });
  const inputs = first.shape.inputs.map((input) =>
    `${input.path},` === list ? { ...input, value: [{}, {}] } : input
  );
  return {
    ...first,
    named,
    shape: { ...first.shape, inputs: [...inputs, ...more] },
  };
}

/** Whoever may add an invitation or a link knows its token. */
export function ownSecrets(
  tried: Tried,
  means: Means,
): (Attempt | undefined)[] {
  const checks = tried.effects.filter(({ kind, outcome }) =>
    kind === "check" && outcome === "empty"
  );
  const attempt = { ...tried, staging: { ...tried.staging, ownSecret: true } };
  return tried.slots.flatMap((slot) =>
    landingsOf(slot, checks).filter(({ table, column }) =>
      means.population?.baselines.caller.visible.get(table)?.some((values) =>
        values[column] === means.population?.known(table, column, "caller")
      )
    ).map((landing) =>
      naming(attempt, slot, { owner: "caller", landing }, means)
    )
  );
}

/** A path may start in the caller's folder and leave it. Storage's client puts it in a URL as it is. */
export function climbing(tried: Tried, { cast, population }: Means): Attempt[] {
  const theirs = population?.reach.rows.pathOf("other");
  if (!theirs) return [];
  // A team's folder is named by an id in a row of the caller's, which the function looks up.
  const teams = tried.effects.flatMap(({ target }) => {
    const table = qualified(target);
    return population?.reach.rows.ties.pointers(table).map(({ columns }) =>
      population.known(table, columns[0], "caller")
    ) ?? [];
  });
  const ways = [...new Set([cast.user.id, ...teams])].filter(Boolean)
    .slice(0, 3).flatMap((own) => [`${own}/..`, `${own}/%2e%2e`]);
  return tried.slots.flatMap((slot) => {
    const { name, value, key } = slot;
    const path = landingsOf(slot, tried.effects).find(({ table, column }) =>
      table === FILE.table && column === FILE.column
    )?.value;
    // The function itself may put the caller's folder in front.
    const ups = path?.endsWith(`/${value}`)
      ? [path.slice(0, -value.length - 1).replace(/[^/]+/g, "..")]
      : tried.depth === 0 && (value === theirs || soundsLike("filePath", name))
      ? ways
      : [];
    return ups.map((up) => ({
      ...tried,
      shape: slot.set(tried.shape, `${up}/${theirs}`),
      named: new Map(tried.named).set(key, { owner: "other", landing: FILE }),
    }));
  });
}
