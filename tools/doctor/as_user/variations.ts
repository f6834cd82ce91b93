import { variantCount } from "../hints/answers.ts";
import { choicesFor } from "../hints/source_hints.ts";
import { guessedNumber } from "../hints/values.ts";
import { bypassesRls, qualified } from "../mocks/effects.ts";
import { soundsLike } from "../words.ts";
import {
  type Attempt,
  hasCrashed,
  heedsCaller,
  isAboutCaller,
  landingsOf,
  type Means,
  type Tried,
  widened,
} from "./attempt.ts";
import { ADDRESS, FILE, naming, USER_ID, valuesToWrite } from "./naming.ts";
import { withOwnCode } from "./oauth.ts";
import { withOddInputs } from "./odd_inputs.ts";
import { isProbe, withUnaskedFields } from "./unasked_fields.ts";
import { isGuessedAddress, isGuessedId, type Slot, slotsOf } from "./slots.ts";

/** Requests that differ from this one in one way, and may get further. */
export function variationsOf(tried: Tried, means: Means): Attempt[] {
  return [
    withUnaskedFields,
    ...isProbe(tried) ? [] : [
      otherOwners,
      ownSecrets,
      climbing,
      otherValues,
      fewerInputs,
      otherVariants,
      asSeeded,
      inLists,
      asGuest,
      guessingRight,
      withOwnCode,
      concealedRows,
      objectsForTexts,
      withOddInputs,
    ],
  ]
    .flatMap((vary) => vary(tried, means))
    .filter((attempt) => attempt !== undefined)
    .map(({ shape, named, staging }) => ({
      shape,
      named,
      staging,
      depth: tried.depth + 1,
    }));
}

/** A function may check one id and trust the next, or compare one in code and never look it up. */
function otherOwners(tried: Tried, means: Means): (Attempt | undefined)[] {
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
function ownSecrets(tried: Tried, means: Means): (Attempt | undefined)[] {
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
function climbing(tried: Tried, { cast, population }: Means): Attempt[] {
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

/** What the caller writes past RLS may be a role. */
function otherValues(tried: Tried, means: Means): Attempt[] {
  return tried.slots.filter(({ key, chosen }) =>
    !tried.named.has(key) && !chosen
  ).flatMap((slot) => {
    const landing = landingsOf(slot, tried.effects.filter(bypassesRls))
      .find(({ use, value }) => use !== "filter" && value === slot.value);
    return landing
      ? valuesToWrite(landing, means).map((
        value,
      ) => ({ ...tried, shape: slot.set(tried.shape, value) }))
      : [];
  });
}

/** A made-up search term, page or id may be all that hides the rows. */
function fewerInputs(tried: Tried): Attempt[] {
  if (tried.depth > 0 || !tried.effects.some(bypassesRls)) return [];
  const loose = tried.slots.filter(({ key, chosen }) =>
    !tried.named.has(key) && !chosen
  );
  return [
    widened(tried),
    loose.reduce((shape, slot) => slot.set(shape, undefined), tried.shape),
  ].map((shape) => ({ ...tried, shape }));
}

/** A row's state, or a provider's status, may pick the branch. */
function otherVariants(tried: Tried, { hints, cast }: Means): Attempt[] {
  const mayDepend = tried.effects.some((effect) =>
    effect.kind === "outside" ||
    effect.kind === "read" && bypassesRls(effect) &&
      effect.outcome !== "empty" && !isAboutCaller(effect, cast)
  );
  if (!mayDepend || tried.staging.variant > 0) return [];
  const isCompared = hints.properties.some((name) =>
    choicesFor(name, hints).length > 0
  );
  return Array.from(
    {
      length: Math.max(
        variantCount(hints),
        isCompared || tried.ending !== "done" ? 2 : 0,
      ),
    },
    (_, at) => ({ ...tried, staging: { ...tried.staging, variant: at + 1 } }),
  );
}

/** A row that is public by default shows nothing. Its owner may have made it private. */
function concealedRows(tried: Tried, { population }: Means): Attempt[] {
  const found = tried.effects.filter((effect) =>
    effect.outcome === "found" && bypassesRls(effect)
  );
  const tables = found.map(({ target }) => qualified(target));
  const written = tables.filter((_, at) => found[at].kind === "write");
  return tried.staging.concealed
    ? []
    : [...new Set(tables)].flatMap((table) => {
      const [row] = population?.reach.rows.of(table, "other") ?? [];
      const values = Object.entries(row?.values ?? {}).flatMap(
        ([column, now]) => {
          const opens = now === true && written.includes(table) &&
            population?.reach.rows.relation(table).readings.some(({ terms }) =>
              terms.has(`column:${table}.${column}`)
            );
          if (!opens && !soundsLike("shared", `${column} ${now}`)) return [];
          const value = typeof now === "boolean"
            ? soundsLike("concealed", column)
            : [...population?.fitting(table, column) ?? [], "private"].find((
              one,
            ) => soundsLike("concealed", String(one)));
          return ["boolean", "string"].includes(typeof now) && value !== now &&
              !soundsLike("concealed", String(now))
            ? [[column, value]]
            : [];
        },
      );
      return values.length === 0 ? [] : {
        ...tried,
        staging: {
          ...tried.staging,
          concealed: { row, values: Object.fromEntries(values) },
        },
      };
    });
}

/** A function may look for a row in order to stop, as when it has sent that notice already. An admin is always there. */
function asSeeded(tried: Tried): Attempt[] {
  return tried.effects.some(({ arranged, outcome, kind, landings = [] }) =>
      arranged &&
        !landings.some(({ value }) => soundsLike("privileged", value)) ||
      kind === "read" && outcome === "untried"
    )
    ? [{ ...tried, staging: { ...tried.staging, asSeeded: true } }]
    : [];
}

/** A look-up that found nothing may be by what the caller can guess, or in a job, for what is published. */
function guessingRight(tried: Tried, { cast }: Means): Attempt[] {
  const { effects, slots, named, staging } = tried;
  const isMissed = effects.some((effect) =>
    effect.outcome === "empty" && bypassesRls(effect)
  );
  const isJob = effects.every(({ kind }) => kind !== "check") &&
    !heedsCaller(tried, cast) &&
    slots.every((slot) => slot.chosen || !landingsOf(slot, effects).length);
  const more = [
    isJob && { published: true },
    isJob && { published: true, due: true },
    slots.some(({ key, chosen }) => !chosen && !named.has(key)) &&
    { guessesRight: true },
  ];
  return more.flatMap((one) =>
    isMissed && one ? { ...tried, staging: { ...staging, ...one } } : []
  );
}

/** A function may check the owner only if there is a user. And what policies allow every user, they may keep from a guest. */
function asGuest(tried: Tried): Attempt[] {
  return (tried.depth === 0 ||
      tried.effects.some(({ arranged }) => arranged)) &&
      tried.effects.some(bypassesRls)
    ? [{ ...tried, staging: { ...tried.staging, asGuest: true } }]
    : [];
}

/** Some services answer with a list. */
function inLists(tried: Tried): Attempt[] {
  return tried.ending !== "refused" && tried.depth === 0 &&
      tried.effects.at(-1)?.kind === "outside"
    ? [{ ...tried, staging: { ...tried.staging, inLists: true } }]
    : [];
}

/** A function that trips over a text, or finds nothing in it, may have wanted an object. */
function objectsForTexts(tried: Tried): Attempt[] {
  const { shape, answer, effects } = tried;
  const trips = hasCrashed(answer) ||
    effects.some(({ landings = [] }) =>
      landings.some(({ value }) => value === "undefined")
    );
  return !trips ? [] : tried.slots
    .filter((slot) =>
      slot.key.startsWith("body") && !slot.chosen &&
      (slot.isList || slot.value.includes(" ")) &&
      landingsOf(slot, effects).length === 0
    )
    .map((slot) => ({ ...tried, shape: slot.set(shape, {}) }));
}
