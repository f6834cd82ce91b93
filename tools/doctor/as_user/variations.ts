import { variantCount } from "../hints/answers.ts";
import { choicesFor } from "../hints/source_hints.ts";
import { bypassesRls, qualified } from "../mocks/effects.ts";
import type { Shape } from "../requests/shapes.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import {
  type Attempt,
  hasCrashed,
  isAboutCaller,
  isJob,
  landingsOf,
  type Means,
  type Tried,
  widened,
} from "./attempt.ts";
import { valuesToWrite } from "./naming.ts";
import { withOwnCode } from "./oauth.ts";
import { fromAnotherSite, withOddInputs } from "./odd_inputs.ts";
import { climbing, otherOwners, ownSecrets } from "./owners.ts";
import { withOwnSignature } from "./signatures.ts";
import { isProbe, withUnaskedFields } from "./unasked_fields.ts";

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
      withoutTheirRow,
      inLists,
      asGuest,
      guessingRight,
      withOwnCode,
      withOwnSignature,
      concealedRows,
      objectsForTexts,
      withOddInputs,
      fromAnotherSite,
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
  return [widened(tried), bare(tried)].map((shape) => ({ ...tried, shape }));
}

/** A request without the values that were made up. */
function bare({ shape, slots, named }: Tried): Shape {
  return slots.filter(({ key, chosen }) => !named.has(key) && !chosen)
    .reduce((shape, slot) => slot.set(shape, undefined), shape);
}

/** A row's state, or a provider's status, may pick the branch. */
function otherVariants(tried: Tried, { hints, cast }: Means): Attempt[] {
  const mayDepend = tried.effects.some((effect) =>
    effect.kind === "outside" ||
    effect.kind === "read" && bypassesRls(effect) &&
      effect.outcome !== "empty" && !isAboutCaller(effect, cast)
  );
  const { variant, inLists, asSeeded } = tried.staging;
  if (!mayDepend || variant > 0 || inLists || asSeeded) return [];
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

/**
 * The other user has a row in every table, and a real one has not. That row may be all that stops
 * a function: it is there already, it is too recent, or it holds the token to compare with.
 */
function withoutTheirRow(tried: Tried, { population, cast }: Means): Attempt[] {
  const last = tried.effects.findLast(({ kind }) => kind !== "note");
  if (
    !population || tried.staging.lacking || last?.kind !== "read" ||
    last.outcome !== "found" || !bypassesRls(last) || isAboutCaller(last, cast)
  ) return [];
  const { rows } = population.reach;
  const table = qualified(last.target);
  const [lacking] = rows.of(table, "other");
  // Nobody lacks what a sign-up or a trigger makes, or a row that others of theirs hang on.
  const isParent = rows.ties.tables.some(({ id }) =>
    id !== table &&
    rows.ties.pointers(id).some(({ parent }) => parent === table)
  );
  return lacking?.madeBy !== "insert" || isParent
    ? []
    : [tried.shape, bare(tried)].map((shape) => ({
      ...tried,
      shape,
      staging: { ...tried.staging, lacking },
    }));
}

/** A look-up that found nothing may be by what the caller can guess, or in a job, for what is published. */
function guessingRight(tried: Tried, { cast }: Means): Attempt[] {
  const { effects, slots, named, staging } = tried;
  const isMissed = effects.some((effect) =>
    effect.outcome === "empty" &&
    // What is called a key may be only a label, and its look-up no check.
    (bypassesRls(effect) ||
      effect.landings?.some(({ column }) => hasPhrase(column, "* key$")) &&
        effect.role === "service_role")
  );
  const more = [
    ...isJob(tried, cast)
      ? [{ published: true }, { published: true, due: true }]
      : [],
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
